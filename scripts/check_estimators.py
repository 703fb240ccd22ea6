"""The same rows give the same indices in sweep, SALib and R's epiR."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from SALib.analyze import delta, dgsm, fast, morris, pawn, sobol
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


def agree(
    folder: Path, table: str, column: str, wanted: Any, peer: str, most: float = 1e-9
) -> None:
    found = pl.read_parquet(folder / "out" / f"{table}.parquet")[column].to_numpy()
    gap = np.abs(found - np.asarray(wanted)).max()
    check(gap < most, f"{column} is within {gap:.0e} of {peer}")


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


def run(folder: Path, sampling: str, analysis: str) -> tuple[Any, Any]:
    """Let sweep simulate the same function itself. Gives its inputs and its output."""
    formula = "50 + sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a) + b*d + 2*a"
    lines = ["[parameters]", *(f"{x} = 0" for x in NAMES), "[vary]", '"*" = [-3, 3]']
    lines += ["[outputs]", f'y = "{formula}"', "[sampling]", sampling, f"[{analysis}]"]
    (folder / "study.toml").write_text("\n".join(lines))
    sweep("run", "study.toml", "--out", "out", "--force", cwd=folder)
    runs = pl.read_parquet(folder / "out" / "runs.parquet")
    return runs.select(NAMES).to_numpy(), runs["y"].to_numpy()


def check_importance(folder: Path) -> None:
    for count in [2_000, 50_000]:
        x, y = run(folder, f"samples = {count}", "importance")
        # SALib leaves the last row out of the last slice.
        wanted = pawn.analyze(PROBLEM, x, y)["median"]
        agree(folder, "importance", "pawn", wanted, f"SALib on {count} rows", 10 / count)

    def first_order(x: Any, y: Any, classes: int) -> list[float]:
        edges = np.linspace(0, len(y), classes + 1)
        return [delta.sobol_first(y, column, edges) for column in x.T]

    # SALib's classes differ from our bins, and it leaves their noise of 100/50,000 in.
    agree(folder, "importance", "s1", first_order(x, y, 100), "SALib on 100 classes", 3e-3)
    x, y = run(folder, 'method = "grid"\npoints = 8', "importance")
    agree(folder, "importance", "s1", first_order(x, y, 8), "SALib on a grid")


def check_efast(folder: Path) -> None:
    warnings.filterwarnings("ignore", "FAST confidence intervals")
    for samples, harmonics in [(257, 4), (1000, 5), (4097, 10)]:
        _, y = run(folder, f'method = "efast"\nsamples = {samples}', "efast")
        # SALib takes one curve of each input at a time. The last curves are the dummy's.
        sets = y.reshape(len(NAMES) + 1, 5, samples)[:-1].swapaxes(0, 1)
        wanted = [fast.analyze(PROBLEM, each.ravel(), harmonics, 2) for each in sets]
        for column in ["s1", "st"]:
            theirs = np.array([each[column.upper()] for each in wanted])
            peer = f"SALib on curves of {samples}"
            agree(folder, "efast", column, theirs.mean(axis=0), peer)
            agree(folder, "efast", f"{column}_sd", theirs.std(axis=0, ddof=1), peer)


def check_dgsm(folder: Path) -> None:
    count = 2_000
    x, _ = run(folder, f"samples = {count}", "dgsm")
    # SALib takes forward differences, from each row and its moves in one input.
    moved = (x[:, None, :] + 1e-7 * np.eye(len(NAMES) + 1, len(NAMES), -1)).reshape(-1, len(NAMES))
    wanted = dgsm.analyze(PROBLEM, moved, simulate(moved), num_resamples=2)
    agree(folder, "dgsm", "nu", wanted["vi"], "SALib's differences", 1e-4)
    unbiased = wanted["dgsm"] * (count - 1) / count
    agree(folder, "dgsm", "st_bound", unbiased, "SALib's differences", 1e-5)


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
        check_importance(folder)
        check_efast(folder)
        check_dgsm(folder)
        check_prcc(folder)
