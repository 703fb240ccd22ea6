"""Local indices of a large model, beside central differences in vectorised SciPy, on one core.

The model is benches/workloads/contacts.toml, in several spellings. `sweep` is timed as a whole
process, and SciPy without its imports. Run it on an idle machine, with scripts/requirements.txt.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from common import ROOT, check, measured_run, scratch, sweep

Array = NDArray[np.float64]
AGES = np.arange(1, 101)
PEOPLE = 150_000.0 - 1000 * AGES
CONTACTS = 0.1 + 3 / (1 + np.abs(AGES[:, None] - AGES)) + 0.001 * AGES
STEP = 1e-4
ROUNDS = 3


@dataclass
class Spelling:
    name: str
    text: str
    # Whether N is a sum of states, and whether u scales both sides of a contact.
    summed: bool = False
    two_sided: bool = False


def longhand(indexed: str) -> str:
    """The same model without indices, and with each contact rate as a number."""
    lines = ["[model.parameters]", "beta = 0.02", "sigma = 0.25"]
    lines += [f"u{a} = 1" for a in AGES] + [f"gamma{a} = 0.2" for a in AGES]
    lines.append("[model.initial]")
    for a, people in zip(AGES, PEOPLE, strict=True):
        lines += [f"S{a} = {people - 10}", f"E{a} = 0", f"I{a} = 10", f"R{a} = 0"]
    lines.append("[model.equations]")
    for a, row in zip(AGES, CONTACTS, strict=True):
        met = " + ".join(f"{c}*I{b}/{n}" for b, c, n in zip(AGES, row, PEOPLE, strict=True))
        lines += [
            f'S{a} = "-beta*u{a}*S{a}*({met})"',
            f'E{a} = "beta*u{a}*S{a}*({met}) - sigma*E{a}"',
            f'I{a} = "sigma*E{a} - gamma{a}*I{a}"',
            f'R{a} = "gamma{a}*I{a}"',
        ]
    lines += ["[model.r0]", f"infected = {[f'{x}{a}' for x in 'EI' for a in AGES]}"]
    ending = indexed[indexed.index("[time]") :]
    return "\n".join([*lines, ending.replace("sum(R)", " + ".join(f"R{a}" for a in AGES))])


def spellings() -> list[Spelling]:
    text = (ROOT / "benches" / "workloads" / "contacts.toml").read_text()
    matrix = f'[model.data]\nC = {{ over = ["age", "age"], value = {CONTACTS.tolist()} }}\n'
    data = re.sub(r"\[model.functions]\n.*\n", matrix, text).replace("C(a, b)", "C[a, b]")
    summed = data.replace('= "people[a]"', '= "S[a] + E[a] + I[a] + R[a]"')
    inside = ("beta*u[a]*sum(C[a, b]*", "sum(beta*u[a]*u[b]*C[a, b]*")
    return [
        Spelling("contacts by a formula", text),
        Spelling("contacts as data", data),
        Spelling("longhand", longhand(text)),
        Spelling("N as a sum", summed, summed=True),
        Spelling("scaled contacts", data.replace(*inside), two_sided=True),
        Spelling("both", summed.replace(*inside), summed=True, two_sided=True),
    ]


def outputs(spelling: Spelling) -> dict[str, Callable[[Array], float]]:
    """Each output as a function of beta, sigma, every u and every gamma."""

    def rates(p: Array) -> tuple[Array, Array]:
        u = p[2:102]
        return p[0] * u[:, None] * CONTACTS * (u if spelling.two_sided else 1), p[102:]

    def r0(p: Array) -> float:
        meetings, gamma = rates(p)
        return float(np.linalg.eigvals(PEOPLE[:, None] * meetings / (PEOPLE * gamma)).real.max())

    def recovered(p: Array) -> float:
        meetings, gamma = rates(p)

        def slopes(_: float, y: Array) -> Array:
            s, e, i, r = y.reshape(4, -1)
            new = s * (meetings @ (i / (s + e + i + r if spelling.summed else PEOPLE)))
            return np.concatenate([-new, new - p[1] * e, p[1] * e - gamma * i, gamma * i])

        start = np.concatenate([PEOPLE - 10, 0 * PEOPLE, 0 * PEOPLE + 10, 0 * PEOPLE])
        solved = solve_ivp(slopes, (0, 365), start, "DOP853", rtol=1e-8, atol=1e-6)
        return float(solved.y[300:, -1].sum())

    return {"R0": r0, "recovered": recovered}


def indices(output: Callable[[Array], float]) -> Array:
    p = np.array([0.02, 0.25, *[1.0] * 100, *[0.2] * 100])
    value = output(p)
    gaps = [output(p * (1 + move)) - output(p * (1 - move)) for move in STEP * np.eye(len(p))]
    return np.array([gap / (2 * STEP * value) for gap in gaps])


def compare(spelling: Spelling, folder: Path) -> None:
    study = folder / (re.sub(r"\W", "_", spelling.name) + ".toml")
    study.write_text(spelling.text)
    sweep("run", study, "--out", folder / study.stem, "--quiet")
    found = pl.read_parquet(folder / study.stem / "local.parquet")
    rounds = []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        wanted = {name: indices(output) for name, output in outputs(spelling).items()}
        theirs = time.perf_counter() - started
        ours, megabytes = measured_run(study, "--threads", "1")
        rounds.append((theirs / ours, theirs, ours, megabytes))
    gap = max(
        np.abs(found.filter(output=name)["index"].to_numpy() - values).max()
        for name, values in wanted.items()
    )
    ratio, theirs, ours, megabytes = map(statistics.median, zip(*rounds, strict=True))
    print(f"{spelling.name}: {ratio:.1f} times ({theirs:.2f} s, {ours:.2f} s), {megabytes:.0f} MB")
    check(gap < 1e-6, f"the indices agree to {gap:.1g}")


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with scratch() as scratch_folder:
        for each in spellings():
            compare(each, scratch_folder)
