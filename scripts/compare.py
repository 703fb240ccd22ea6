"""Time sweep beside other solvers: one core, the same samples, and the same accuracy.

sweep is timed as a whole process, at its default tolerances. A peer is timed on integration alone,
after compiling, at its fastest setting whose 99th percentile of the relative error is within 1e-5.
Install scripts/requirements-peers.txt and Debian's r-cran-desolve and time, then run it with the
names of workloads, or with none for all.
"""

import os
import statistics
import sys
import tomllib
import warnings

import numpy as np
import polars as pl

import peers
from common import ROOT, measured_run, scratch, sweep
from peers import Array, Peer, Problem

ACCURACY = 1e-5
TOLERANCES = [1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-11]
# The first peer of each workload also gives the reference solution.
ODE_PEERS: list[tuple[Peer, int]] = [(peers.heyoka, 8192), (peers.desolve, 128), (peers.scipy, 128)]
WORKLOADS: dict[str, list[tuple[Peer, int]]] = {
    "small": ODE_PEERS,
    "forced": ODE_PEERS,
    "patches": ODE_PEERS,
    "delay": [(peers.jitcdde, 128), (peers.desolve, 32)],
    "stiff": [(peers.roadrunner, 512), (peers.desolve, 128), (peers.scipy, 128)],
    "network": [(peers.roadrunner, 128)],
}
VARIED = ROOT / "benches" / "varied"
WORKLOADS |= {path.stem: ODE_PEERS[:1] for path in sorted(VARIED.glob("*.toml"))}


def error(found: Array, wanted: Array) -> float:
    relative = np.abs(found - wanted) / (np.abs(wanted) + 1e-3)
    return float(np.quantile(np.nan_to_num(relative, nan=np.inf).max(axis=1), 0.99))


def compare(name: str) -> None:
    path = next((ROOT / "benches").glob(f"*/{name}.toml"))
    study = tomllib.loads(path.read_text())
    problem, samples = Problem.of(study), study["sampling"]["samples"]
    with scratch() as folder:
        sweep("run", path, "--out", folder)
        runs = pl.read_parquet(folder / "runs.parquet", n_rows=WORKLOADS[name][0][1])
    rows = runs.select(problem.parameters).to_numpy()
    states = [text.removeprefix("final(").removesuffix(")") for text in study["outputs"].values()]
    kept = [list(problem.slopes).index(state) for state in states]
    wanted = WORKLOADS[name][0][0](problem, 1e-12)(rows)[0][:, kept]
    own_error = error(runs.select(list(study["outputs"])).to_numpy(), wanted)

    for peer, count in WORKLOADS[name]:
        accurate = []
        for tolerance in TOLERANCES:
            solve = peer(problem, tolerance)
            finals, seconds = solve(rows[:count])
            if error(finals[:, kept], wanted[:count]) <= ACCURACY:
                accurate.append((seconds, solve))
                # Only a Taylor method may get faster as its tolerance tightens.
                if peer is not peers.heyoka:
                    break
        best = min(accurate, key=lambda entry: entry[0])[1]
        ours, theirs = [], []
        for _ in range(3):
            ours.append(samples / measured_run(path, "--threads", "1")[0])
            theirs.append(count / best(rows[:count])[1])
        ratio = statistics.median(a / b for a, b in zip(ours, theirs, strict=True))
        rates = f"{statistics.median(ours):,.0f} | {statistics.median(theirs):,.0f}"
        print(
            f"| {name} | {peer.__name__} | {rates} | {ratio:,.1f} | {own_error:.0e} |", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| workload | peer | sweep, per s | peer, per s | ratio | sweep's error |")
    for name in sys.argv[1:] or WORKLOADS:
        compare(name)
