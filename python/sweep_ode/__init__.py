"""Parameter sweeps, sensitivity indices and thresholds for ODE and delay models.

    results = sweep_ode.run("study.toml", samples=10_000)
    results.prcc                                    # each table is a Polars frame

    study = sweep_ode.Study("study.toml")           # or a dict of the same shape
    study.evaluate({"beta": [0.2, 0.3]})            # any rows, in memory

`run` and `analyze` do what the commands of those names do, and `open` reads a result folder.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._errors import InputError, RunError, SweepWarning
from ._native import VERSION

__version__ = VERSION
__all__ = ["InputError", "Results", "RunError", "Study", "SweepWarning", "analyze", "open", "run"]

if TYPE_CHECKING:
    from ._commands import analyze, open, run
    from ._results import Results
    from ._study import Study
else:
    # The `sweep` command starts here too, and must not wait for Polars and NumPy to load.
    _HOMES = {"Results": "._results", "Study": "._study"}

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES.get(name, "._commands"), __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
