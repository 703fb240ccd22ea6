from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Changes: TypeAlias = tuple[int | None, int | None, list[tuple[str, float]]]
_Target: TypeAlias = tuple[Path, int | None, bool]
_Progress: TypeAlias = Callable[[int, int], None]

VERSION: str

@final
class Frame:
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...

@final
class Study:
    @staticmethod
    def load(path: Path, changes: _Changes) -> Study: ...
    @staticmethod
    def parse(text: str, folder: Path, changes: _Changes) -> Study: ...
    @staticmethod
    def from_bytes(bytes: bytes) -> Study: ...
    def to_bytes(self) -> bytes: ...
    def parameters(self) -> list[tuple[str, float]]: ...
    def inputs(self) -> list[str]: ...
    def outputs(self) -> list[str]: ...

@final
class Evaluator:
    def __new__(cls, study: Study, parameters: Sequence[str]) -> Evaluator: ...
    def warnings(self) -> list[str]: ...
    def evaluate(
        self,
        columns: Sequence[NDArray[np.float64]],
        series: bool,
        threads: int | None,
        progress: _Progress,
    ) -> tuple[Frame, Frame | None, list[str]]: ...

def run(study: Study, target: _Target, progress: _Progress) -> None: ...
def analyze(
    table: tuple[Path, str | None],
    outputs: list[str],
    inputs: list[str],
    study: Study | None,
    target: _Target,
    progress: _Progress,
) -> None: ...
def table_names(folder: Path) -> list[str]: ...
def decode(parquet: bytes, checksum: str | None) -> Frame | None: ...
def command(launcher: list[str], arguments: list[str]) -> int: ...
