"""PRCC over many rows under a cap on memory, for "A billion samples" in docs/clusters.md.

    python scripts/measure_merge.py [ROWS [MEGABYTES]]

One shard computes all rows, and the merge is then timed by itself. Both run under `ulimit -v`, in
the folder that TMPDIR names, which must be on a disk and have 150 bytes free for each row.
"""

import sys
from pathlib import Path

import polars as pl

from common import SWEEP, check, execute, scratch

STUDY = """
[parameters]
beta = 0.4
gamma = 0.2
mu = 0.02
idle = 1

[sampling]
method = "random"
samples = {rows}

[vary]
beta = [0.2, 0.6]
gamma = [0.1, 0.3]
mu = [0.01, 0.03]
idle = [0, 1]

[outputs]
R0 = "beta/(gamma + mu)"

[prcc]
"""


def measure(folder: Path, megabytes: int, *arguments: str) -> None:
    capped = f'ulimit -v {megabytes * 10**6 // 1024} && exec "$@"'
    timer = ["/usr/bin/time", "-f", "%e %U %S %M", "-o", "spent"]
    execute(*timer, "sh", "-c", capped, "sh", SWEEP, *arguments, "--quiet", cwd=folder)
    wall, user, system, peak = map(float, (folder / "spent").read_text().split())
    print(
        f"{arguments[0]}: {wall:.1f} s, {user + system:.1f} s of CPU ({system:.1f} in the kernel),"
        f" {peak * 1024 / 1e6:.0f} MB at the peak",
        flush=True,
    )


def main(rows: int = 50_000_000, megabytes: int = 2000) -> None:
    with scratch() as folder:
        (folder / "study.toml").write_text(STUDY.format(rows=rows))
        measure(folder, megabytes, "run", "study.toml", "--out", "out", "--shard", "1/1")
        measure(folder, megabytes, "merge", "out")
        print(f"runs.parquet: {(folder / 'out' / 'runs.parquet').stat().st_size / 1e9:.2f} GB")
        prcc = pl.read_parquet(folder / "out" / "prcc.parquet")
    check(bool((prcc["n"] == rows).all()), f"PRCC used all {rows:,} rows under {megabytes} MB")
    # From a million draws in NumPy.
    errors = (prcc["prcc"] - pl.Series([0.97, -0.963, -0.33, 0])).abs()
    check(bool((errors < 0.005).all()), f"the coefficients are right: {prcc['prcc'].to_list()}")


if __name__ == "__main__":
    main(*(int(float(word)) for word in sys.argv[1:]))
