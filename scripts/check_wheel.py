"""The wheel works where there is no Rust, and so do the module's tests and the manual's examples.

It is built as the README says, but in the dev profile, which takes half as long to compile.
"""

import os
import re
import sys
import sysconfig
import venv
from pathlib import Path

from common import ROOT, check, execute, scratch

MODULE = """
import sweep_ode
results = sweep_ode.run("lhs_prcc.toml")
assert results.runs.height == 1_000_000
assert results.prcc.equals(sweep_ode.open("results/lhs_prcc").prcc)
"""


def build(folder: Path) -> Path:
    flags = ["--zig", "--compatibility", "manylinux2014", "--profile", "dev"]
    execute("maturin", "build", *flags, "--out", folder, cwd=ROOT)
    wheel = next(folder.glob("*.whl"))
    # maturin gives a wheel this tag only if it needs no newer symbol of glibc.
    check(
        "-cp311-abi3-" in wheel.name and "manylinux_2_17_" in wheel.name,
        f"{wheel.name} suits glibc 2.17 and Python 3.11+",
    )
    return wheel


def install(wheel: Path, home: Path) -> Path:
    """A new environment with the wheel and its dependencies, at the versions that CI pins."""
    venv.create(home, symlinks=True)
    pip: list[str | Path] = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    pins = ROOT / "scripts" / "requirements.txt"
    execute(*pip, "install", "--quiet", "--only-binary", ":all:", "--constraint", pins, wheel)
    return home / "bin"


def check_alone(programs: Path) -> None:
    """The PATH holds only the new environment, so it has no Rust and no compiler."""
    with scratch() as empty:
        env = {"PATH": str(programs)}
        execute("sweep", "new", "lhs_prcc", cwd=empty, env=env)
        printed = execute("sweep", "run", "lhs_prcc.toml", cwd=empty, env=env)
        check("PRCC of R0 (n = 1,000,000" in printed, "the wheel's command runs lhs_prcc")
        execute("python", "-c", MODULE, cwd=empty, env=env)
        check(True, "the module runs it too, to the same table")


def lend_packages(programs: Path) -> None:
    """Lets the environment use pytest, pandas, SALib and the rest from this one."""
    own = next(programs.parent.glob("lib/*/site-packages"))
    (own / "lent.pth").write_text(sysconfig.get_path("purelib"))


def check_manual(programs: Path) -> None:
    """The blocks run in order in one folder. A comment `# → text` is what its line prints."""
    page = (ROOT / "docs" / "python.md").read_text()
    env = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    with scratch() as folder:
        for command in re.findall(r"^\$ (sweep .*)", page, re.MULTILINE):
            execute(*command.split(), cwd=folder, env=env)
        for language, program in ("python", ["python", "-W", "error"]), ("r", ["Rscript"]):
            code = "".join(re.findall(f"```{language}\n(.*?)```", page, re.DOTALL))
            (folder / "example").write_text(code)
            printed = execute(*program, "example", cwd=folder, env=env)
            for shown in re.findall("# → (.*)", code):
                check(shown in printed, f"the manual's {language} prints {shown}")
        check((folder / "prcc.pdf").read_bytes().startswith(b"%PDF"), "and its R draws a plot")


if __name__ == "__main__":
    with scratch() as folder:
        programs = install(build(folder), folder / "venv")
        check_alone(programs)
        lend_packages(programs)
        print(
            execute(programs / "python", "-m", "pytest", "-q", "-p", "no:cacheprovider", cwd=ROOT)
        )
        check_manual(programs)
