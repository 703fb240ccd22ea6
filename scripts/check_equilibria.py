"""Equilibria, growth rates and Hopf points against SciPy, on seeded random models.

An argument sets the number of models of each kind.
"""

import random
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root

from common import check, scratch, sweep

Vector = NDArray[np.float64]
STARTS = 150


@dataclass
class Model:
    initial: dict[str, float]
    equations: dict[str, str]
    infected: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        text = f"lambda p, {', '.join(self.initial)}: [{', '.join(self.equations.values())}]"
        self.function = eval(text, {"exp": np.exp})

    def slopes(self, x: Any, p: float = 1) -> Any:
        return np.array(self.function(p, *x))

    def jacobian(self, x: Vector, p: float = 1) -> Vector:
        """By complex steps, which are exact to rounding."""
        steps = 1e-100j * np.eye(len(x))
        return np.array([self.slopes(x + step, p).imag * 1e100 for step in steps]).T

    def growth(self, x: Vector, p: float = 1) -> float:
        return float(np.linalg.eigvals(self.jacobian(x, p)).real.max())

    def ask(self, terms: list[str], folder: Path) -> Vector:
        lines = ["[model.parameters]", "p = 1", "[model.initial]"]
        lines += [f"{name} = {value}" for name, value in self.initial.items()]
        lines += ["[model.equations]", *(f'{x} = "{f}"' for x, f in self.equations.items())]
        lines += ["[model.r0]", f"infected = {self.infected}"] if self.infected else []
        lines += ["[outputs]", "one = 'p'", *(f'y{k} = "{y}"' for k, y in enumerate(terms))]
        (folder / "study.toml").write_text("\n".join(lines))
        sweep("run", "study.toml", "--out", "out", "--force", "--threads", "1", cwd=folder)
        runs = pl.read_parquet(folder / "out" / "runs.parquet")
        return np.array([runs[f"y{k}"][0] for k in range(len(terms))], dtype=float)

    def equilibrium(self, folder: Path) -> Vector:
        """The states, and then the growth rate."""
        return self.ask([*(f"equilibrium({x})" for x in self.initial), "growth_rate"], folder)


class Chance(random.Random):
    def between(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self.random():.4g}")


def community(chance: Chance) -> Model:
    """Competitors and predators, some with Allee effects: most have several attractors."""
    names = [f"x{k}" for k in range(chance.randint(2, 5))]
    growth = {x: f"{chance.between(0.2, 2)}*(1 - {x})" for x in names}
    for k, x in enumerate(names):
        if chance.random() < 0.3:
            growth[x] += f"*({x} - {chance.between(0.02, 0.4)})"
        for y in names[:k]:
            if chance.random() < 0.3:
                attack = f"{chance.between(0.5, 5)}/(1 + {chance.between(0.3, 3)}*{y})"
                growth[x] += f" + {attack}*{y}"
                growth[y] += f" - {attack}*{x}"
            else:
                growth[x] += f" - {chance.between(0.2, 4)}*{y}"
                growth[y] += f" - {chance.between(0.2, 4)}*{x}"
    initial = {x: chance.between(1e-3, 2) for x in names}
    return Model(initial, {x: f"{x}*({growth[x]})" for x in names})


def circuit(chance: Chance) -> Model:
    """Genes that switch each other on and off."""
    names = [f"x{k}" for k in range(chance.randint(2, 6))]

    def control() -> str:
        power = f"({chance.choice(names)}/{chance.between(0.3, 2)})**{chance.randint(2, 6)}"
        return f"{chance.choice(['1', power])}/(1 + {power})"

    def slope(x: str) -> str:
        made = f"0.02 + {chance.between(1, 8)}*{control()}*{control()}"
        return f"{chance.between(0.03, 30)}*({made} - {x})"

    return Model({x: chance.between(0.05, 5) for x in names}, {x: slope(x) for x in names})


def epidemic(chance: Chance) -> Model:
    """Groups with reinfection, limited treatment and crowding: often several endemic states."""
    groups, rate = range(chance.randint(1, 2)), chance.between
    equations, mu = {}, rate(1e-3, 0.05)
    for k in groups:
        s, e, i, r = (f"{letter}{k}" for letter in "SEIT")
        contacts = " + ".join(f"{rate(0.3, 8) if j == k else rate(1e-4, 1)}*I{j}" for j in groups)
        force = f"({contacts})*(1 + {rate(0.01, 100)}*{i}/(1 + {rate(1, 100)}*{i}))"
        again, cured = (
            f"{rate(0.01, 3)}*{force}*{r}",
            f"{rate(0.2, 8)}*{i}/(1 + {rate(1, 1e4)}*{i})",
        )
        onset, cured = f"{rate(0.01, 2)}*{e}", f"{cured} + {rate(0.05, 2)}*{i}"
        equations[s] = f"{mu} - {force}*{s} - {mu}*{s}"
        equations[e] = f"{force}*{s} + {again} - {onset} - {mu}*{e}"
        equations[i] = f"{onset} - ({cured}) - {mu}*{i}"
        equations[r] = f"{cured} - {again} - {mu}*{r}"
    initial = {x: {"S": 1, "I": 1e-4}.get(x[0], 0) for x in equations}
    return Model(initial, equations, [x for x in equations if x[0] in "EI"])


def loop(chance: Chance) -> Model:
    """A negative feedback loop whose steepness is p. It has one equilibrium."""
    names = [f"x{k}" for k in range(chance.randint(3, 6))]
    made = [f"{chance.between(2, 50)}/(1 + {names[-1]}**p)", *names[:-1]]
    equations = {
        x: f"{chance.between(0.3, 3)}*({m} - {x})" for x, m in zip(names, made, strict=True)
    }
    return Model({x: chance.between(0.1, 10) for x in names}, equations)


def same(found: Vector, wanted: Any) -> bool:
    return bool(np.allclose(found, wanted, rtol=1e-6, atol=1e-10, equal_nan=True))


def is_reached(model: Model, folder: Path) -> bool:
    """A long run ends at the equilibrium or, if it never rests, the equilibrium is one."""
    *states, growth = model.equilibrium(folder)
    found, start = np.array(states), np.log(list(model.initial.values()))

    def per_head(_: float, logs: Vector) -> Any:
        x = np.exp(np.clip(logs, -600, 50))
        return model.slopes(x) / x

    end = np.exp(solve_ivp(per_head, (0, 600), start, "LSODA", rtol=1e-9, atol=1e-9).y[:, -1])
    if np.abs(model.slopes(end)).max() < 1e-8 and model.growth(end) < -1e-3:
        return bool(np.allclose(found, end, atol=1e-4)) and same(growth, model.growth(found))
    invaders = np.diag(model.jacobian(found))[found == 0]
    return bool(np.abs(model.slopes(found)).max() < 1e-9 and (invaders <= 0).all())


def is_highest(model: Model, folder: Path) -> bool:
    """It is an equilibrium, and SciPy finds none of a higher prevalence from many starts."""
    *states, growth = model.equilibrium(folder)
    found, infected = np.array(states), [x in model.infected for x in model.initial]

    def per_head(logs: Vector) -> Any:
        x = np.exp(np.clip(logs, -60, 5))
        return model.slopes(x) / x

    starts = np.random.default_rng(0).uniform(-9, 0, (STARTS, len(found)))
    roots = [np.exp(at.x) for s in starts if np.abs((at := root(per_head, s)).fun).max() < 1e-10]
    highest = max((x[infected].sum() for x in roots), default=0)
    is_equilibrium = np.abs(model.slopes(found)).max() < 1e-11 and (found >= 0).all()
    is_high = found[infected].sum() >= highest * (1 - 1e-6) - 1e-20
    return bool(is_equilibrium and is_high) and same(growth, model.growth(found))


def has_onset(model: Model, folder: Path) -> bool:
    """The Hopf point is where the rightmost eigenvalue crosses the axis, with its frequency."""

    def rest(p: float) -> Vector:
        ones = np.ones(len(model.initial))
        return np.array(ones * brentq(lambda x: model.slopes(x * ones, p)[0], 0, 50, xtol=1e-15))

    def growth(p: float) -> float:
        return model.growth(rest(p), p)

    wanted = [np.nan, np.nan]
    if growth(12) > 0:
        onset = brentq(growth, 0.5, 12, xtol=1e-13)
        roots = np.linalg.eigvals(model.jacobian(rest(onset), onset))
        wanted = [onset, abs(roots[roots.real.argmax()].imag)]
    return same(model.ask(["hopf(p, 0.5, 12)", "hopf_frequency(p, 0.5, 12)"], folder), wanted)


KINDS: list[tuple[Callable[[Chance], Model], Callable[[Model, Path], bool]]] = [
    (community, is_reached),
    (circuit, is_reached),
    (epidemic, is_highest),
    (loop, has_onset),
]

if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    with scratch() as folder, np.errstate(all="ignore"):
        for draw, holds in KINDS:
            wrong = [seed for seed in range(count) if not holds(draw(Chance(seed)), folder)]
            claim = f"{count} models of the kind `{draw.__name__}` agree with SciPy"
            check(not wrong, claim + (f"; not those of the seeds {wrong}" if wrong else ""))
