"""Tables as users have them: dicts, frames of Polars and pandas, and whatever Arrow can stream."""

import sys
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ._errors import refusal

Numbers: TypeAlias = NDArray[np.float64]


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Table: TypeAlias = Mapping[str, Any] | pl.DataFrame | pl.LazyFrame | ArrowStream | NDArray[np.void]


def _is_pandas(value: object, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def is_frame(table: object) -> bool:
    """Whether the columns came as a set, rather than each being named on purpose."""
    return not isinstance(table, Mapping) and not _is_pandas(table, "Series")


def named_columns(table: Any) -> dict[str, Any]:
    """The columns by name, each still of its own kind."""
    if not is_frame(table) or _is_pandas(table, "DataFrame"):
        pairs = list(table.items())
    elif isinstance(table, np.ndarray) and table.dtype.names:
        pairs = [(name, table[name]) for name in table.dtype.names]
    elif isinstance(table, pl.LazyFrame):
        return named_columns(table.collect())
    elif isinstance(table, pl.DataFrame):
        return table.to_dict()
    elif hasattr(table, "__arrow_c_stream__"):
        return named_columns(pl.DataFrame(table))
    else:
        fix = 'give a frame, or a dict such as {"beta": [0.2, 0.3]} or dict(zip(names, matrix.T))'
        raise refusal(f"a {type(table).__name__} has no named columns", fix)
    columns = {str(name): column for name, column in pairs}
    if len(columns) < len(pairs):
        listed = [str(name) for name, _ in pairs]
        twice = next(name for name in listed if listed.count(name) > 1)
        raise refusal(f"two columns are named `{twice}`", "rename one of them")
    return columns


def as_numbers(column: Any) -> Numbers | None:
    """A column or one value as floats, with NaN for null; None if it holds anything else."""
    if isinstance(column, pl.Series):
        if column.dtype == pl.Float64:
            return column.to_numpy()
        is_numeric = column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)
        return column.cast(pl.Float64).to_numpy() if is_numeric else None
    if isinstance(column, np.ma.MaskedArray):
        column = np.where(np.ma.getmaskarray(column), np.nan, np.ma.getdata(column))
    try:
        array = np.asarray(column)
        if array.dtype.kind == "O":
            missing = getattr(sys.modules.get("pandas"), "NA", None)
            items = [None if item is missing else item for item in array.flat]
            if any(isinstance(item, str | bytes) for item in items):
                return None
            return np.array(items, dtype=np.float64).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        return None
    return array.astype(np.float64, copy=False) if array.dtype.kind in "fiub" else None


def _numbers(name: str, column: Any) -> Numbers:
    array = as_numbers(column)
    if array is None:
        raise refusal(f"`{name}` holds something other than numbers", "convert it to numbers")
    if array.ndim > 1:
        fix = f"give one value for each row; each element of an array is a column, `{name}[label]`"
        raise refusal(f"`{name}` has the shape {array.shape}", fix)
    return array


def numeric_columns(columns: Mapping[str, Any]) -> list[Numbers]:
    """Columns of floats. A single value stands for every row."""
    arrays = [_numbers(name, column) for name, column in columns.items()]
    rows = next((len(array) for array in arrays if array.ndim), 1)
    filled = [array if array.ndim else np.full(rows, array) for array in arrays]
    # A field of a packed record array may lie at any address.
    return [array if array.flags.aligned else array.copy() for array in filled]


def as_frame(table: Table) -> pl.DataFrame:
    """The table in Polars, with no need of pyarrow. What is no number becomes text."""
    series = []
    for name, column in named_columns(table).items():
        if isinstance(column, pl.Series) and column.dtype != pl.Object:
            series.append(column.alias(name))
        elif (array := as_numbers(column)) is not None:
            series.append(pl.Series(name, np.atleast_1d(_numbers(name, array))))
        else:
            items = np.atleast_1d(np.asarray(column, dtype=object))
            series.append(pl.Series(name, [str(item) for item in items], pl.String))
    if other := [each for each in series if len(each) != len(series[0])]:
        first, second = (f"`{each.name}` has {len(each)}" for each in (series[0], other[0]))
        raise refusal(f"{first} values, but {second}", "give every column a value for each row")
    return pl.DataFrame(series)
