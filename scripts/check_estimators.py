"""The same rows give the same indices in sweep, SALib and R's epiR."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from SALib.analyze import morris, sobol
from SALib.sample import morris as trajectories
from SALib.sample import sobol as saltelli
from scipy.stats import truncnorm

from common import check, execute, scratch, sweep

NAMES = ["a", "b", "c", "d"]
PROBLEM = {"num_vars": 4, "names": NAMES, "bounds": [[-3, 3]] * 4}
GROUPS = ["first", "second", "first", "third"]
NORMAL = ', dist = "normal", mean = 0, sd = 1.5'


def simulate(x: Any) -> Any:
    a, b, c, d = x.T
    return 50 + np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a) + b * d + 2 * a


def analysed(
    folder: Path, sampling: str, grouped: bool = False, rows: Any = None, shape: str = ""
) -> Any:
    """Draw a design unless `rows` is one, simulate it here, and let sweep analyse it."""
    groups = [shape + (f', group = "{group}"' if grouped else "") for group in GROUPS]
    vary = [f"{x} = {{ min = -3, max = 3{group} }}" for x, group in zip(NAMES, groups, strict=True)]
    (folder / "study.toml").write_text("\n".join(["[sampling]", sampling, "[vary]", *vary]))
    if rows is None:
        sweep("sample", "study.toml", "--out", "design.parquet", "--force", cwd=folder)
        rows = pl.read_parquet(folder / "design.parquet").select(NAMES).to_numpy()
    table = pl.DataFrame(rows, NAMES).with_columns(y=simulate(rows)).with_row_index("sample")
    table.sample(fraction=1, shuffle=True, seed=1).write_csv(folder / "table.csv")
    flags = ["--outputs", "y", "--study", "study.toml", "--out", "out", "--force"]
    sweep("analyze", "table.csv", *flags, cwd=folder)
    return rows


def agree(folder: Path, table: str, column: str, wanted: Any, peer: str) -> None:
    found = pl.read_parquet(folder / "out" / f"{table}.parquet")[column].to_numpy()
    gap = np.abs(found - np.asarray(wanted)).max()
    check(gap < 1e-9, f"{column} is within {gap:.0e} of {peer}")


def check_sobol(folder: Path) -> None:
    theirs = saltelli.sample(PROBLEM, 2048, seed=1)
    for pairs, grouped, rows in [(1, 0, None), (0, 0, None), (1, 1, None), (1, 0, theirs)]:
        sampling = f'method = "saltelli"\nsamples = 2048\nsecond_order = {str(bool(pairs)).lower()}'
        y = simulate(analysed(folder, sampling, bool(grouped), rows))
        problem = PROBLEM | ({"groups": GROUPS} if grouped else {})
        wanted = sobol.analyze(problem, y, calc_second_order=bool(pairs), num_resamples=2, seed=1)
        agree(folder, "sobol", "s1", wanted["S1"], "SALib")
        agree(folder, "sobol", "st", wanted["ST"], "SALib")
        if pairs:
            upper = np.triu_indices_from(wanted["S2"], 1)
            agree(folder, "sobol_pairs", "s2", wanted["S2"][upper], "SALib")


def check_morris(folder: Path) -> None:
    for levels, grouped in [(4, False), (8, False), (4, True)]:
        x = analysed(folder, f'method = "morris"\nsamples = 200\nlevels = {levels}', grouped)
        problem = PROBLEM | ({"groups": GROUPS} if grouped else {})
        wanted = morris.analyze(problem, x, simulate(x), num_levels=levels, num_resamples=2, seed=1)
        for column in ["mu_star"] if grouped else ["mu", "mu_star", "sigma"]:
            agree(folder, "morris", column, wanted[column], "SALib")


def check_outside_morris(folder: Path) -> None:
    """SALib's trajectories, on other levels than the study's four."""
    for levels, grouped in [(4, False), (6, False), (10, False), (8, True)]:
        problem = PROBLEM | ({"groups": GROUPS} if grouped else {})
        x = trajectories.sample(problem, 50, num_levels=levels, seed=1)
        analysed(folder, 'method = "morris"\nsamples = 50', grouped, x)
        wanted = morris.analyze(problem, x, simulate(x), num_levels=levels, num_resamples=2, seed=1)
        for column in ["mu_star"] if grouped else ["mu", "mu_star", "sigma"]:
            agree(folder, "morris", column, wanted[column], f"SALib on its {levels} levels")

    unit = PROBLEM | {"bounds": [[0, 1]] * 4}
    u = trajectories.sample(unit, 50, num_levels=6, seed=1)
    x = truncnorm.ppf(u, -2, 2, scale=1.5)
    analysed(folder, 'method = "morris"\nsamples = 50', rows=x, shape=NORMAL)
    wanted = morris.analyze(unit, u, simulate(x), num_levels=6, num_resamples=2, seed=1)
    for column in ["mu", "mu_star", "sigma"]:
        agree(folder, "morris", column, wanted[column], "SALib with normal inputs")


def check_prcc(folder: Path) -> None:
    analysed(folder, "samples = 500")
    # Rounding makes ties. R then saves the table in three of its own ways.
    program = """
        table <- round(read.csv("table.csv")[, -1], 1)
        write.csv(table, "r.csv"); write.csv2(table, "r2.csv"); write.table(table, "r.txt")
        cat(sprintf("%.17g\\n", epiR::epi.prcc(table)$est), sep = "")
    """
    wanted = np.loadtxt(io.StringIO(execute("Rscript", "-e", program, cwd=folder)))
    for table in ["r.csv", "r2.csv", "r.txt"]:
        sweep("analyze", table, "--outputs", "y", "--out", "out", "--force", cwd=folder)
        agree(folder, "prcc", "prcc", wanted, f"epiR, from {table}")


if __name__ == "__main__":
    with scratch() as folder:
        check_sobol(folder)
        check_morris(folder)
        check_outside_morris(folder)
        check_prcc(folder)
