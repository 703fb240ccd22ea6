"""A result folder, with its tables as Polars frames."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from . import _native, _notebook
from ._errors import RunError, refusal

# Files up to this size are read at once, so that they outlast another run in the same folder.
MOST_EAGER_BYTES = 32 << 20
REPORT = "report.html"


def _remove(path: Path, owner: int) -> None:
    # A forked child has a copy of the results, but the folder is its parent's.
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


class TemporaryFolder:
    """A folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="sweep-"))
        self.remove = weakref.finalize(self, _remove, self.path, os.getpid())


class _File:
    """A file as it was when the folder was opened, or an error; never what has replaced it."""

    def __init__(self, path: Path) -> None:
        self.path, self.identity = path, self._identify(path)
        self.content: bytes | None = None
        if self.identity and self.identity[0] <= MOST_EAGER_BYTES:
            self.content = self.read()

    @staticmethod
    def _identify(path: Path) -> tuple[int, int, int] | None:
        try:
            status = path.stat()
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns, status.st_ino

    def read(self) -> bytes:
        if self.content is not None:
            return self.content
        try:
            content = self.path.read_bytes()
        except OSError as cause:
            raise RunError(f"cannot read {self.path}: {cause.strerror}") from None
        if self._identify(self.path) != self.identity:
            raise RunError(
                f"{self.path} has been replaced since these results were opened; "
                "give each run a folder of its own, or open the folder again"
            )
        return content


class Results:
    """The results of `run`, `analyze` or `open`.

    Each table is an attribute and an item, as in `results.prcc` or `results["prcc"]`.

    Attributes:
        folder: The result folder, which holds `report.html`.
        manifest: What `manifest.json` holds: the study written out, counts by status, and timings.
        warnings: What the run warned of. Read these before trusting the tables.
    """

    __module__ = "sweep_ode"

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        names = _native.table_names(folder)
        self.folder, self._temporary = folder.absolute(), temporary
        self.manifest: dict[str, Any] = json.loads(_File(folder / "manifest.json").read())
        self.warnings: list[str] = list(self.manifest["warnings"])
        sizes, checksums = self.manifest["files"], self.manifest.get("checksums", {})
        self._written = {file: (size, checksums.get(file)) for file, size in sizes.items()}
        self._files = {name: _File(self.folder / f"{name}.parquet") for name in names}
        self._report = _File(self.folder / REPORT).content
        self._frames: dict[str, pl.DataFrame] = {}

    @property
    def tables(self) -> list[str]:
        """The names of the tables, such as `runs` and `prcc`."""
        return list(self._files)

    def _lack(self, name: str) -> str:
        return f"these results have no table `{name}`, but {', '.join(self._files)}"

    def __getitem__(self, name: str) -> pl.DataFrame:
        if name not in self._files:
            raise KeyError(self._lack(name))
        if name not in self._frames:
            file = self._files[name]
            content, (size, checksum) = file.read(), self._written[file.path.name]
            if len(content) != size or (table := _native.decode(content, checksum)) is None:
                raise refusal(f"{file.path} is damaged", "copy it again, or run with force=True")
            self._frames[name] = pl.DataFrame(table)
        # A clone shares the numbers, and keeps changes in place from reaching the next caller.
        return self._frames[name].clone()

    def __getattr__(self, name: str) -> pl.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._files:
            raise AttributeError(self._lack(name))
        return self[name]

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._files]

    def __getstate__(self) -> dict[str, Any]:
        # A temporary folder stays behind, so its tables must travel.
        if self._temporary:
            for file in self._files.values():
                file.content = file.read()
        return {**vars(self), "_temporary": None, "_frames": {}}

    def __repr__(self) -> str:
        samples, tables = self.manifest["samples"], ", ".join(self._files)
        return f"<sweep_ode.Results of {samples:,} samples in {self.folder}: {tables}>"

    def _repr_html_(self) -> str:
        page = (self._report or b"").decode(errors="replace")
        return _notebook.summary(repr(self)[1:-1], self.warnings, page)
