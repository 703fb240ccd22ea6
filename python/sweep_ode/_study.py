"""A study, compiled once and evaluated at any rows."""

import os
import weakref
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import polars as pl

from . import _arguments, _native
from ._arguments import Baselines, Changes, PathLike
from ._columns import Table, as_numbers, is_frame, named_columns, numeric_columns
from ._errors import refusal, warn
from ._progress import Progress
from ._toml import to_toml

Description: TypeAlias = PathLike | Mapping[str, Any]

# Each set of parameters is compiled by itself, since the others become constants.
MOST_COMPILED = 16


class _Compiled:
    """A study, and its evaluators by the parameters that they are given."""

    alive: "weakref.WeakSet[_Compiled]" = weakref.WeakSet()

    def __init__(self, study: _native.Study) -> None:
        self.study, self.parameters, self.outputs = study, dict(study.parameters()), study.outputs()
        self.evaluator = lru_cache(MOST_COMPILED)(partial(_native.Evaluator, study))
        self.alive.add(self)

    @classmethod
    def forget_all(cls) -> None:
        for each in cls.alive:
            each.evaluator.cache_clear()


# Kernels are compiled when first needed. A forked child would wait for ever for one that another
# thread of its parent was compiling.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Compiled.forget_all)


# A pool of processes is sent the same study with every task.
@lru_cache(4)
def _unpacked(packed: bytes) -> _Compiled:
    return _Compiled(_native.Study.from_bytes(packed))


class Source:
    """Where a study is written: in a file, or in text whose paths are relative to a folder."""

    def __init__(self, study: Description, folder: PathLike | None = None) -> None:
        self.text, self.working_folder = None, Path.cwd()
        if isinstance(study, Mapping):
            self.text, self.path = to_toml(study), _arguments.path("folder", folder or "")
        elif not isinstance(study, str | os.PathLike) or "\n" in str(study):
            fix = "give the path of a study's file, or a dict such as `tomllib.loads(text)`"
            raise refusal(f"this {type(study).__name__} is no study", fix)
        elif folder is not None:
            raise refusal("`folder` is only for a dict", "a file's paths are relative to the file")
        else:
            self.path = _arguments.path("study", study)

    def read(self, changes: Changes) -> _native.Study:
        # Errors name the file as it was given, as long as that still means the same.
        path = self.path if Path.cwd() == self.working_folder else self.working_folder / self.path
        if self.text is None:
            return _native.Study.load(path, changes)
        return _native.Study.parse(self.text, path, changes)


class Study:
    """A study that has been read and compiled. Later changes to its files do not reach it.

    Threads may share it, and it can be pickled for other processes, which need none of its files.

    Args:
        study: The path of a study's file, or a dict of the same shape.
        samples: Replaces the number of samples, for `run`.
        seed: Replaces the seed, for `run`.
        set: Other baselines, by the names of parameters.
        folder: What the paths in a dict are relative to; by default the working folder.

    Raises:
        InputError: The study has a fault.
    """

    __module__ = "sweep_ode"

    def __init__(
        self,
        study: Description,
        *,
        samples: float | None = None,
        seed: int | None = None,
        set: Baselines | None = None,
        folder: PathLike | None = None,
    ) -> None:
        self._source, self._changes = Source(study, folder), Changes.of(samples, seed, set)
        self._compiled = _Compiled(self._source.read(self._changes))
        self._warned: list[str] = []
        if self._compiled.outputs:
            self._evaluator(tuple(self.inputs))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": self._compiled.study.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _compiled=_unpacked(state["_compiled"]))

    def __repr__(self) -> str:
        return f"<sweep_ode.Study with inputs {self.inputs} and outputs {self.outputs}>"

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter that `evaluate` can be given, with its baseline."""
        return dict(self._compiled.parameters)

    @property
    def inputs(self) -> list[str]:
        """The parameters that the study's own design varies."""
        return self._compiled.study.inputs()

    @property
    def outputs(self) -> list[str]:
        """What is computed: the calibrated parameters, and then the entries of `[outputs]`."""
        return list(self._compiled.outputs)

    def _changed(self, changes: Changes) -> _native.Study:
        """Ranges may rest on baselines, so a change needs the study as it was written."""
        if changes.are_none():
            return self._compiled.study
        if self._source.read(self._changes).to_bytes() != self._compiled.study.to_bytes():
            raise refusal("the study's files have changed since it was read", "make the Study anew")
        return self._source.read(changes.after(self._changes))

    def _evaluator(self, parameters: tuple[str, ...]) -> _native.Evaluator:
        evaluator = self._compiled.evaluator(parameters)
        new = [warning for warning in evaluator.warnings() if warning not in self._warned]
        self._warned += new
        warn(new)
        return evaluator

    def _among_parameters(self, columns: dict[str, Any]) -> dict[str, Any]:
        """A frame's columns that are parameters. A table of runs has its results dropped unsaid."""
        own = {"status", *self._compiled.outputs} if "status" in columns else ()
        rest = {name: column for name, column in columns.items() if name not in own}
        # The evaluator explains why a calibrated parameter, a state or a misspelt name is refused.
        used = {
            name: column for name, column in rest.items() if name in self._compiled.parameters
        } or rest
        if unused := ", ".join(f"`{name}`" for name in rest if name not in used):
            warn([f"these columns are no parameters that can be given, and were ignored: {unused}"])
        return used

    @overload
    def evaluate(
        self,
        rows: Table = ...,
        *,
        series: Literal[False] = False,
        threads: int | None = None,
        quiet: bool = False,
    ) -> pl.DataFrame: ...

    @overload
    def evaluate(
        self,
        rows: Table = ...,
        *,
        series: Literal[True],
        threads: int | None = None,
        quiet: bool = False,
    ) -> tuple[pl.DataFrame, pl.DataFrame]: ...

    def evaluate(
        self,
        rows: Table = {},
        *,
        series: bool = False,
        threads: int | None = None,
        quiet: bool = False,
    ) -> pl.DataFrame | tuple[pl.DataFrame, pl.DataFrame]:
        """Compute the outputs at these values of some parameters. It writes no file.

        A parameter that is not given has its baseline, even if the study varies it. For the study's
        own inputs the numbers are those of `run`, bit for bit, but their accuracy is not audited.
        A row that fails has null outputs, and its `status` says why.

        Args:
            rows: A dict of columns, in which one number stands for all rows; or a Polars, pandas or
                Arrow frame, whose other columns are ignored with a warning. A column `sample` is
                kept. By default, the baseline.
            series: Whether to return the series too.
            threads: The most threads to use; by default every CPU.
            quiet: Shows no progress.

        Returns:
            A frame like the table `runs`. With `series`, that and a frame like the table `series`.

        Raises:
            InputError: A name is no parameter, or a column holds no numbers.
        """
        columns = named_columns(rows)
        samples = columns.pop("sample", None) if "sample" not in self._compiled.parameters else None
        if is_frame(rows):
            columns = self._among_parameters(columns)
        if not columns and (is_frame(rows) or samples is not None):
            raise refusal("the table has no values for any parameter", "add a column of them")
        evaluator, numbers = self._evaluator(tuple(columns)), numeric_columns(columns)
        framed = pl.DataFrame if samples is None else _numbered(samples, len(numbers[0]))
        with Progress(quiet) as progress:
            runs, over_time, warnings = evaluator.evaluate(
                numbers, bool(series), _arguments.thread_count(threads), progress
            )
        warn(warnings)
        if not series:
            return framed(runs)
        if over_time is None:
            raise refusal("the study has no series", 'add an output such as `I = "series(I)"`')
        return framed(runs), framed(over_time)


def _numbered(samples: Any, rows: int) -> Callable[[_native.Frame], pl.DataFrame]:
    """What makes a frame whose rows bear the caller's numbers, in place of 0, 1, 2, …"""
    found = as_numbers(samples)
    numbers = np.empty(0) if found is None else np.atleast_1d(found)
    if numbers.shape != (rows,) or not np.all(
        (abs(numbers) < 2**53) & (numbers == numbers.round())
    ):
        raise refusal("`sample` must have a whole number for each row", "mend it, or leave it out")

    def framed(table: _native.Frame) -> pl.DataFrame:
        frame = pl.DataFrame(table)
        own = numbers.astype(np.int64)[frame["sample"].to_numpy()]
        return frame.replace_column(0, pl.Series("sample", own))

    return framed
