"""Every shipped study gives the same bytes on 64-bit ARM, under qemu, as on this machine.

CI does not call this. It needs Debian's gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user,
and a Rust with the target: from `rustup target add aarch64-unknown-linux-gnu`, or Debian's
rustc-web and libstd-rust-web-dev:arm64. Give it studies to run those instead.
"""

import argparse
import subprocess
import time
from pathlib import Path

from common import ROOT, STUDIES, SWEEP, check, execute, scratch

TARGET = "aarch64-unknown-linux-gnu"
SAMPLES = "100"


def build() -> Path:
    """Linked statically, so qemu needs no -L for the libraries. With that flag it can hang."""
    prefix = "CARGO_TARGET_" + TARGET.upper().replace("-", "_")
    env = {
        f"{prefix}_LINKER": "aarch64-linux-gnu-gcc",
        f"{prefix}_RUSTFLAGS": "-C target-feature=+crt-static",
        "CARGO_INCREMENTAL": "0",
    }
    folder = ROOT / "target" / "arm"
    flags: list[str | Path] = ["--locked", "--target", TARGET, "--target-dir", folder]
    execute("cargo", "build", *flags, cwd=ROOT, env=env)
    return folder / TARGET / "debug" / "sweep"


def tables(program: list[str | Path], study: Path, deadline: float) -> dict[str, bytes]:
    with scratch() as out:
        command = [*program, "run", study, "--samples", SAMPLES, "--out", out, "--quiet"]
        try:
            # At the time limit the process is killed outright, which a hung qemu cannot ignore.
            left = deadline - time.monotonic()
            done = subprocess.run(command, capture_output=True, text=True, timeout=left)
        except subprocess.TimeoutExpired:
            raise SystemExit(f"FAILED: the time limit was reached in {study.name}") from None
        if done.returncode != 0:
            raise SystemExit(f"FAILED: {study.name} exited with {done.returncode}\n{done.stderr}")
        return {path.name: path.read_bytes() for path in out.glob("*.parquet")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", type=Path, default=sorted(STUDIES.glob("*.toml")))
    parser.add_argument("--seconds", type=float, default=900, help="the limit for all the runs")
    arguments = parser.parse_args()
    emulated: list[str | Path] = ["qemu-aarch64", build()]
    deadline, differing = time.monotonic() + arguments.seconds, []
    for study in arguments.studies:
        here, there = tables([SWEEP], study, deadline), tables(emulated, study, deadline)
        unequal = sorted(name for name in here | there if here.get(name) != there.get(name))
        print(f"{study.stem}: {len(here)} tables, {len(unequal)} differ", *unequal, flush=True)
        differing += unequal
    check(not differing, f"{len(arguments.studies)} studies give the same bytes on ARM")
