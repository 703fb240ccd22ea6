"""`[importance]` beside SALib's `pawn`, on a million rows of ten inputs. Run it on an idle machine.

sweep has one thread, and is timed as a whole process: it reads the Parquet file, and also gives
the first-order indices, the noise levels and a report. Of SALib only `analyze` is timed.
"""

from typing import Any

import numpy as np
import polars as pl
from SALib.analyze import pawn

from common import check, scratch, sweep
from measure import ratio, timing

ROWS, NAMES = 1_000_000, [f"x{k}" for k in range(10)]

if __name__ == "__main__":
    x = np.random.default_rng(1).uniform(-np.pi, np.pi, (ROWS, len(NAMES)))
    y = (
        np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4)
        + 7 * np.sin(x[:, 1]) ** 2
        + 0.2 * x[:, 3:].sum(1)
    )
    problem = {"num_vars": len(NAMES), "names": NAMES}
    theirs: list[Any] = []
    with scratch() as folder:
        pl.DataFrame(x, NAMES).with_columns(y=y).write_parquet(folder / "table.parquet")
        (folder / "study.toml").write_text("[importance]")
        flags = ["--outputs", "y", "--study", "study.toml", "--out", "out", "--force"]
        ours = timing(
            lambda: sweep("analyze", "table.parquet", *flags, "--threads", "1", cwd=folder)
        )
        peer = timing(lambda: theirs.append(pawn.analyze(problem, x, y)["median"]))
        ratio("SALib's pawn over sweep analyze", peer, ours, 3)
        found = pl.read_parquet(folder / "out" / "importance.parquet")["pawn"].to_numpy()
    gap = np.abs(found - theirs[0]).max()
    check(gap < 1e-4, f"the distances agree within {gap:.0e}")
