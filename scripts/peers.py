"""Other solvers, each set up for a workload's equations."""

import contextlib
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common import execute, scratch

Array = NDArray[np.float64]
# From rows of parameters to rows of final states, and the seconds spent integrating.
Solver = Callable[[Array], tuple[Array, float]]
DELAYED = re.compile(r"(\w+)\(t - (\w+)\)")


@dataclass
class Problem:
    parameters: list[str]
    slopes: dict[str, str]
    start: Array
    end: float

    @staticmethod
    def of(study: dict[str, Any]) -> "Problem":
        model = study["model"]
        start = np.array([model["initial"][state] for state in model["equations"]], dtype=float)
        slopes = model["equations"]
        for name, text in reversed(model.get("define", {}).items()):
            slopes = {state: re.sub(rf"\b{name}\b", f"({text})", s) for state, s in slopes.items()}
        return Problem(list(model["parameters"]), slopes, start, study["time"]["end"])

    def in_terms_of(self, symbols: dict[str, Any]) -> list[Any]:
        """The slopes over a library's symbols. `past(k, time)` reads state k."""
        number = list(self.slopes).index
        texts = [
            DELAYED.sub(lambda call: f"past({number(call[1])}, t - {call[2]})", slope)
            for slope in self.slopes.values()
        ]
        return [eval(text.replace("^", "**"), {"pi": math.pi} | symbols) for text in texts]


Peer = Callable[[Problem, float], Solver]


def timed(solve: Callable[[Array], Any], block: int = 0) -> Solver:
    """A solver from one of single rows, or of blocks of rows."""

    def solve_all(rows: Array) -> tuple[Array, float]:
        pieces = rows.reshape(-1, block, rows.shape[1]) if block else rows
        started = time.perf_counter()
        finals = [solve(piece) for piece in pieces]
        seconds = time.perf_counter() - started
        return np.vstack(finals), seconds

    return solve_all


def heyoka(problem: Problem, tolerance: float) -> Solver:
    import heyoka as library

    states = [library.expression(name) for name in problem.slopes]
    symbols = dict(zip(problem.slopes, states, strict=True))
    symbols |= {name: library.par[k] for k, name in enumerate(problem.parameters)}
    symbols |= {name: getattr(library, name) for name in ["sin", "exp", "log"]}
    slopes = problem.in_terms_of(symbols | {"t": library.time})
    width = library.recommended_simd_size()
    start = np.repeat(problem.start[:, None], width, axis=1)
    equations = list(zip(states, slopes, strict=True))
    batch = library.taylor_adaptive_batch(equations, start, tol=tolerance, fast_math=True)
    state, parameters = batch.state, batch.pars

    def solve(rows: Array) -> Any:
        state[:], parameters[:] = start, rows.T
        batch.set_time(0.0)
        batch.propagate_until(float(problem.end))
        return state.T.copy()

    return timed(solve, width)


def scipy(problem: Problem, tolerance: float) -> Solver:
    from scipy.integrate import solve_ivp

    body = f"{', '.join(problem.slopes)} = x; return [{', '.join(problem.slopes.values())}]"
    scope: dict[str, Any] = {"sin": math.sin, "pi": math.pi}
    exec(f"def slopes(t, x, {', '.join(problem.parameters)}): {body}", scope)
    arguments = (scope["slopes"], (0, problem.end), problem.start, "LSODA")
    settings = {"rtol": tolerance, "atol": tolerance / 1000}
    return timed(lambda row: solve_ivp(*arguments, args=tuple(row), **settings).y[:, -1])


def desolve(problem: Problem, tolerance: float) -> Solver:
    """With the equations written in R, as most users have them."""

    def lagged(call: re.Match[str]) -> str:
        k = list(problem.slopes).index(call[1]) + 1
        return f"(if (t > {call[2]}) lagvalue(t - {call[2]}, {k}) else start[{k}])"

    slopes = ", ".join(DELAYED.sub(lagged, slope) for slope in problem.slopes.values())
    unpack = [f"{name} <- x[[{k + 1}]]" for k, name in enumerate(problem.slopes)]
    unpack += [f"{name} <- p[[{k + 1}]]" for k, name in enumerate(problem.parameters)]
    program = f"""
        library(deSolve)
        start <- c({", ".join(map(str, problem.start))})
        slopes <- function(t, x, p) {{ {"; ".join(unpack)}; list(c({slopes})) }}
        solve <- function(p) {"dede" if "lagvalue" in slopes else "ode"}(
            start, c(0, {problem.end}), slopes, p,
            rtol = {tolerance}, atol = {tolerance / 1000}, maxsteps = 1e6)[2, -1]
        rows <- as.matrix(read.table("rows.txt"))
        warm <- solve(rows[1, ])
        seconds <- system.time(finals <- apply(rows, 1, solve))[["elapsed"]]
        cat(sprintf("%.17g", c(seconds, finals)))
    """

    def solve_all(rows: Array) -> tuple[Array, float]:
        with scratch() as folder:
            np.savetxt(folder / "rows.txt", rows)
            (folder / "solve.R").write_text(program)
            numbers = np.array(execute("Rscript", "solve.R", cwd=folder).split(), dtype=float)
        return numbers[1:].reshape(len(rows), -1), float(numbers[0])

    return solve_all


def jitcdde(problem: Problem, tolerance: float) -> Solver:
    import jitcdde as library
    import symengine

    parameters = [symengine.Symbol(f"given_{name}") for name in problem.parameters]
    symbols = dict(zip(problem.parameters, parameters, strict=True))
    symbols |= {name: library.y(k) for k, name in enumerate(problem.slopes)}
    slopes = problem.in_terms_of(symbols | {"t": library.t, "past": library.y})
    system = library.jitcdde(slopes, control_pars=parameters, max_delay=problem.end, verbose=False)
    # It compiles with setuptools, which would read the pyproject.toml of the working directory.
    with scratch() as folder, contextlib.chdir(folder):
        system.compile_C()
    settings = {"rtol": tolerance, "atol": tolerance / 1000, "max_step": problem.end}

    def solve(row: Array) -> Any:
        system.purge_past()
        system.constant_past(problem.start)
        system.set_integration_parameters(**settings)
        system.set_parameters(row)
        system.adjust_diff(1e-9)
        return system.integrate(problem.end)

    return timed(solve)


def roadrunner(problem: Problem, tolerance: float) -> Solver:
    import antimony
    import roadrunner as library

    names = [*problem.parameters, *problem.slopes]
    rules = [f"{state}' = {slope}" for state, slope in problem.slopes.items()]
    antimony.loadAntimonyString("\n".join([*(f"{name} = 1" for name in names), *rules]))
    runner = library.RoadRunner(antimony.getSBMLString())
    integrator = runner.integrator
    model: Any = runner.model
    integrator.relative_tolerance, integrator.absolute_tolerance = tolerance, tolerance / 1000
    places = np.array([model.getGlobalParameterIds().index(name) for name in names], np.int32)

    def solve(row: Array) -> Any:
        model.setTime(0)
        model.setGlobalParameterValues(places, np.append(row, problem.start))
        runner.oneStep(0, problem.end)
        return model.getGlobalParameterValues(places[len(row) :])

    return timed(solve)
