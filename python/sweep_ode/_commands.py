"""`run`, `analyze` and `open`: what the commands do, with their flags as keywords."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from . import _arguments, _native
from ._arguments import Baselines, Changes, PathLike
from ._columns import Table, as_frame
from ._errors import InputError, refusal, warn
from ._progress import Progress
from ._results import Results, TemporaryFolder
from ._study import Description, Source, Study


def _read(study: Study | Description, changes: Changes) -> _native.Study:
    return study._changed(changes) if isinstance(study, Study) else Source(study).read(changes)


def _results_of(
    work: Callable[[Path, Progress], None], out: PathLike | None, quiet: bool
) -> Results:
    """Do work that fills a result folder, which is a temporary one without `out`."""
    temporary = TemporaryFolder() if out is None else None
    folder = temporary.path if temporary else _arguments.path("out", out).absolute()
    try:
        with Progress(quiet) as progress:
            work(folder, progress)
    except BaseException as error:
        # A notebook keeps the last traceback, and with it the folder.
        if temporary:
            temporary.remove()
        elif isinstance(error, KeyboardInterrupt):
            error.add_note(f"The finished work is kept in {folder}; call again to resume.")
        elif isinstance(error, InputError) and "--force" in str(error):
            error.add_note("In Python, --force is force=True, and --out is out=…")
        raise
    results = Results(folder, temporary)
    warn(results.warnings)
    return results


def run(
    study: Study | Description,
    out: PathLike | None = None,
    *,
    samples: float | None = None,
    seed: int | None = None,
    set: Baselines | None = None,
    threads: int | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Results:
    """Sample, integrate, audit and analyse a study, as `sweep run` does.

    Args:
        study: The path of a study's file, a dict of the same shape, or a `Study`.
        out: The result folder. An unfinished run in it is resumed, and a finished one is opened.
            By default a temporary folder, which lasts as long as the results.
        samples: Replaces the number of samples, base points or trajectories.
        seed: Replaces the seed.
        set: Other baselines, by the names of parameters.
        threads: The number of threads; by default every CPU.
        force: Replaces what sweep wrote in the folder earlier.
        quiet: Shows no progress.

    Raises:
        InputError: The study has a fault, or the folder holds another study.
        RunError: The run could not finish. Samples that fail earn only a `SweepWarning`.
    """
    native, count = _read(study, Changes.of(samples, seed, set)), _arguments.thread_count(threads)

    def work(folder: Path, progress: Progress) -> None:
        _native.run(native, (folder, count, bool(force)), progress)

    return _results_of(work, out, quiet)


def analyze(
    table: Table | PathLike,
    outputs: str | Iterable[str],
    *,
    inputs: str | Iterable[str] | None = None,
    sheet: str | None = None,
    study: Study | Description | None = None,
    out: PathLike | None = None,
    samples: float | None = None,
    seed: int | None = None,
    set: Baselines | None = None,
    threads: int | None = None,
    force: bool = False,
    quiet: bool = False,
) -> Results:
    """Analyse a table made anywhere, as `sweep analyze` does. Other arguments are those of `run`.

    Args:
        table: A Polars, pandas or Arrow frame, a dict of columns, or the path of a Parquet, CSV,
            .xlsx or .ods file.
        outputs: The columns to explain.
        inputs: The columns that explain them. By default the study's inputs, or else all other
            numeric columns but `sample`.
        sheet: The name of a workbook's sheet. By default its first.
        study: The study that made the design. Its analyses are run, with rows matched by `sample`.
            Without one, the analysis is PRCC.
    """
    changes, count = Changes.of(samples, seed, set), _arguments.thread_count(threads)
    if study is None and not changes.are_none():
        raise refusal("`samples`, `seed` and `set` change a study", "give `study` too")
    if not isinstance(sheet, str | None):
        raise refusal("`sheet` must be the name of a sheet", "give it as a string")
    native = None if study is None else _read(study, changes)
    chosen = [] if inputs is None else _arguments.names("inputs", inputs)
    columns = _arguments.names("outputs", outputs), chosen

    def work(folder: Path, progress: Progress) -> None:
        target = folder, count, bool(force)
        if isinstance(table, str | os.PathLike):
            file = _arguments.path("table", table), sheet
            _native.analyze(file, *columns, native, target, progress)
            return
        scratch = TemporaryFolder()
        path = scratch.path / "the frame"
        try:
            as_frame(table).write_parquet(path, compression="uncompressed", statistics=False)
            _native.analyze((path, sheet), *columns, native, target, progress)
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None
        finally:
            scratch.remove()

    return _results_of(work, out, quiet)


def open(folder: PathLike) -> Results:
    """Open the folder of a finished run, and repeat its warnings.

    Raises:
        InputError: The folder holds no finished run.
    """
    results = Results(_arguments.path("folder", folder))
    warn(results.warnings)
    return results
