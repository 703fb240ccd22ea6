"""Generated models at the default tolerances, against SciPy and against each other.

    python scripts/check_generated.py [MODELS [FIRST_SEED]]

Each model is a random network of flows in units of 1, which SciPy integrates tightly. `sweep` gets
it with every state and time in a random unit and the equations shuffled, on each of its methods.
"""

import math
import random
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.integrate import LSODA

from common import SWEEP, check, scratch

END = 20.0
KINDS = ("mass action", "saturation", "powers", "pulses", "switches", "stiff", "troughs")
TOLERANCE = 1e-3
# SciPy is not asked for smaller values, nor for more work.
NEGLIGIBLE = 1e-30
MOST_EVALUATIONS = 40_000


@dataclass
class Network:
    kind: str
    initial: list[float]
    slopes: list[str]
    breaks: list[float]
    longest_step: float


def decades(rng: random.Random, low: float, high: float) -> float:
    return float(f"{10 ** rng.uniform(low, high):.4g}")


def flow(rng: random.Random, net: Network, x: str, y: str) -> str:
    """A flow out of `x` that may depend on `y`."""
    rate = decades(rng, -1.3, 0.5)
    if net.kind == "saturation":
        half = decades(rng, -6, 0)
        return rng.choice([f"{rate}*{x}/({half} + {x})", f"{rate}*{x}*{y}^4/({half} + {y}^4)"])
    if net.kind == "powers":
        n = round(rng.uniform(0.4, 3.5), 2)
        return rng.choice([f"{rate}*{x}*{y}^{n}/(0.3 + {y}^{n})", f"{rate}*{x}^{1 + n / 2}"])
    if net.kind == "pulses":
        middle, width = round(rng.uniform(1, END - 1), 3), decades(rng, -1.7, -0.5)
        net.longest_step = min(net.longest_step, width)
        once = f"exp(-((t - {middle})/{width})^2)"
        often = f"((1 + cos(t - {middle}))/2)^{round(4 / width**2)}"
        return f"{rate / width:.4g}*{x}*{rng.choice([once, often])}"
    if net.kind == "switches":
        period = round(rng.uniform(1, 7), 1)
        net.breaks += [period * k / 2 for k in range(1, math.ceil(2 * END / period))]
        gate = rng.choice(
            [f"({period / 2} <= mod(t, {period}))", f"min({y}, 0.2)", f"abs({y} - 0.3)"]
        )
        return f"{rate}*{x}*{gate}"
    if net.kind == "stiff":
        rate = decades(rng, 1, 6)
    if net.kind == "troughs":
        return f"{decades(rng, 0.3, 1)}*{x}*{y}"
    return rng.choice([f"{rate}*{x}", f"{rate}*{x}*{y}"])


def generate(seed: int) -> Network:
    rng = random.Random(seed)
    size = rng.randint(3, 8)
    initial = [1.0] + [rng.choice([0, 0, decades(rng, -12, 0), 0.5]) for _ in range(size - 1)]
    net = Network(KINDS[seed % len(KINDS)], initial, ["0"] * size, [], END)
    for source in [*range(size), *rng.choices(range(size), k=size // 2)]:
        target = (source + rng.choice([1, 1, rng.randrange(1, size)])) % size
        other = target if net.kind == "troughs" else rng.randrange(size)
        term = f"{decades(rng, -1, 0.5)}*x{source}"
        if rng.random() < 0.6:
            term = flow(rng, net, f"x{source}", f"x{other}")
        net.slopes[source] += f" - {term}"
        net.slopes[target] += f" + {term}"
    return net


def reference(net: Network, rtol: float) -> NDArray[np.float64] | None:
    """Each state at the end, and its integral."""
    size = len(net.initial)
    names = ", ".join(f"x{k}" for k in range(size))
    body = ", ".join(net.slopes).replace("^", "**").replace("mod(t,", "mod(side,")
    functions = {"exp": math.exp, "cos": math.cos, "mod": math.fmod}
    slopes: Callable[..., list[float]] = eval(
        f"lambda t, side, {names}: [{body}, {names}]", functions
    )
    state = np.array(net.initial + [0.0] * size)
    for start, end in pairwise(sorted({0.0, END, *(round(t, 9) for t in net.breaks if t < END)})):

        def rates(t: float, x: NDArray[np.float64], side: float = (start + end) / 2) -> list[float]:
            return slopes(t, side, *(np.abs(x) if net.kind == "powers" else x)[:size].tolist())

        limits = {"max_step": net.longest_step, "first_step": 1e-12}
        solver = LSODA(rates, start, state, end, rtol=rtol, atol=1e-8 * NEGLIGIBLE, **limits)
        while solver.status == "running" and solver.nfev < MOST_EVALUATIONS:
            solver.step()
        if solver.status != "finished":
            return None
        state = solver.y
    return state


def study(net: Network, seed: int, method: str) -> str:
    rng = random.Random(f"{seed} {method}")
    size = len(net.initial)
    units, clock = [decades(rng, -20, 20) for _ in range(size)], decades(rng, -6, 6)
    order = rng.sample(range(size), size)
    lines = ["[model.define]", f"s = 't/{clock}'", *(f"x{k} = 'y{k}/{units[k]}'" for k in order)]
    lines += ["[model.initial]", *(f"y{k} = '{net.initial[k]}*{units[k]}'" for k in order)]
    lines += ["[model.equations]"]
    for k in order:
        slope = re.sub(r"\bt\b", "s", net.slopes[k])
        lines += [f"y{k} = '({slope})*{units[k]}/{clock}'"]
    lines += ["[time]", f"end = '{END}*{clock}'", "[solver]", f"method = '{method}'"]
    lines += ["audit = false", "[outputs]", *(f"last{k} = 'final(x{k})'" for k in range(size))]
    lines += [f"area{k} = 'integral(x{k})/{clock}'" for k in range(size)]
    return "\n".join(lines)


def verdicts(seed: int, folder: Path) -> list[str]:
    net = generate(seed)
    wanted, again = reference(net, 1e-11), reference(net, 1e-9)
    if (
        wanted is None
        or again is None
        or not np.allclose(again, wanted, rtol=1e-4, atol=NEGLIGIBLE)
    ):
        return ["no reference"]
    found = []
    explicit = net.kind not in ("stiff", "saturation")
    for method in ["auto", "stiff"] + ["runge-kutta"] * explicit:
        (folder / "study.toml").write_text(study(net, seed, method))
        command = [str(SWEEP), "run", "study.toml", "--out", "out", "--force", "--quiet"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode not in (0, 1):
            raise SystemExit(f"seed {seed} by {method}: {done.stderr}")
        runs = pl.read_parquet(folder / "out" / "runs.parquet")
        values = runs.drop("sample", "status").to_numpy()[0]
        verdict = (
            "right" if np.allclose(values, wanted, rtol=TOLERANCE, atol=NEGLIGIBLE) else "WRONG"
        )
        found.append(verdict if runs["status"][0] == "ok" else runs["status"][0])
        if found[-1] != "right":
            print(f"seed {seed} ({net.kind}) by {method}: {found[-1]}", flush=True)
    return found


def main(models: int = 70, first: int = 0) -> None:
    counts = {kind: Counter[str]() for kind in KINDS}
    with scratch() as folder:
        for seed in range(first, first + models):
            counts[KINDS[seed % len(KINDS)]].update(verdicts(seed, folder))
    for kind, count in counts.items():
        print(f"{kind}: {dict(count)}")
    total = sum(counts.values(), Counter[str]())
    check(total["no reference"] <= models / 10, "SciPy solves nine in ten of the models")
    check(set(total) <= {"right", "no reference"}, f"all {total['right']} runs agree with SciPy")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
