"""Installed from a git URL, sweep works in an empty folder; and the packaged crate compiles."""

import tarfile
from pathlib import Path

from common import ROOT, STUDIES, check, execute, scratch

# This reuses the dependencies that the lints and the tests have built.
REUSE: list[str | Path] = ["--locked", "--target-dir", ROOT / "target"]


def forget_sweep() -> None:
    """Cargo would take an earlier build for the next one, since packaged files have old dates."""
    execute("cargo", "clean", "--package", "sweep", cwd=ROOT)


def check_packaged() -> None:
    with scratch() as folder:
        flags = ["--locked", "--no-verify", "--allow-dirty", "--target-dir"]
        execute("cargo", "package", *flags, folder, cwd=ROOT)
        with tarfile.open(next(folder.glob("package/*.crate"))) as crate:
            crate.extractall(folder / "unpacked", filter="data")
        forget_sweep()
        unpacked = next((folder / "unpacked").iterdir())
        execute("cargo", "check", *REUSE, cwd=unpacked)
        # The build script embeds whichever studies it finds.
        missing = [
            file.name
            for file in STUDIES.rglob("*")
            if not (unpacked / file.relative_to(ROOT)).exists()
        ]
        check(not missing, f"the packaged crate compiles, and lacks {len(missing)} shipped files")


def check_installed() -> None:
    with scratch() as root, scratch() as empty:
        forget_sweep()
        source = ["--git", ROOT.as_uri()]
        execute("cargo", "install", "--debug", "--root", root, *REUSE, *source, cwd=empty)
        execute(root / "bin" / "sweep", "new", "lhs_prcc", cwd=empty)
        printed = execute(root / "bin" / "sweep", "run", "lhs_prcc.toml", cwd=empty)
        report = empty / "results" / "lhs_prcc" / "report.html"
        check("PRCC of R0" in printed and report.exists(), "installed from git")


if __name__ == "__main__":
    check_packaged()
    check_installed()
