"""What `evaluate` costs beside the command. Run it on an idle machine, with the wheel installed.

Both sides run the wheel's own code. Each ratio is the median of alternating runs.
"""

import statistics
import sys
import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import polars as pl

import sweep_ode
from common import ROOT, STUDIES, execute, scratch
from measure import ratio, timing

COMMAND = Path(sys.executable).with_name("sweep")
SMALL = ROOT / "benches" / "workloads" / "small.toml"


def million(study: Path, folder: Path) -> None:
    """The command gets the study without its analyses, which `evaluate` does not make either."""
    text = study.read_text().replace("models/", f"{STUDIES}/models/").split("[prcc]")[0]
    (path := folder / study.name).write_text(text)
    command = timing(lambda: execute(COMMAND, "run", path, "--out", folder / "out", "--force"))
    command()
    runs = pl.read_parquet(folder / "out" / "runs.parquet")
    rows = {name: runs[name].to_numpy() for name in sweep_ode.Study(path).inputs}
    assert runs.height == 1_000_000 and sweep_ode.Study(path).evaluate(rows).equals(runs)
    module = timing(lambda: sweep_ode.Study(path).evaluate(rows, quiet=True))
    ratio(f"{study.stem}, a million rows, Study and evaluate over the command", module, command, 9)


def microseconds(call: Callable[[], object]) -> float:
    def once() -> float:
        started = time.perf_counter()
        call()
        return 1e6 * (time.perf_counter() - started)

    return statistics.median(once() for _ in range(3000))


def short_calls() -> None:
    """A run that ends almost at once takes one step, so all its time is counted as overhead."""
    written = tomllib.loads(SMALL.read_text())
    whole, idle = sweep_ode.Study(written), sweep_ode.Study(written | {"time": {"end": 1e-9}})
    frame = sweep_ode.run(whole, samples=32).runs.select(whole.inputs)
    arrays = {name: frame[name].to_numpy() for name in frame.columns}
    kinds = {"a dict of arrays": arrays, "Polars": frame, "pandas": frame.to_pandas()}
    for kind, rows in kinds.items():
        full, overhead = (microseconds(partial(study.evaluate, rows)) for study in (whole, idle))
        print(f"32 rows from {kind}: {full:.0f} µs a call, and {overhead:.0f} µs with one step")


if __name__ == "__main__":
    with scratch() as folder:
        million(SMALL, folder)
        million(STUDIES / "lhs_prcc.toml", folder)
    short_calls()
