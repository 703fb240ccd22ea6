"""A study that is a dict, as the text of its file.

Each value gets a line with its whole path, as in `model.equations.S = "-beta*S*I"`. So the line
that an error quotes says where in the dict the fault is. And the entries keep their order, on which
a design depends; the usual writers move tables behind other values.
"""

import datetime
import decimal
import json
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ._errors import refusal

MOST_DEPTH = 40


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: object, place: str) -> str:
    if not isinstance(key, str):
        raise refusal(f"the key {key!r} in {place or 'the study'} is no text", "put it in quotes")
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _string(key)


def _entries(table: Mapping[Any, object], place: str, depth: int) -> Iterator[str]:
    for key, value in table.items():
        name = _key(key, place)
        inner = f"{place}.{name}" if place else name
        if isinstance(value, Mapping) and depth < MOST_DEPTH:
            lines = [f"{name}.{line}" for line in _entries(value, inner, depth + 1)]
            yield from lines or [f"{name} = {{}}"]
        elif value is not None:
            yield f"{name} = {_value(value, inner, depth)}"


def _value(value: Any, place: str, depth: int) -> str:
    if depth >= MOST_DEPTH:
        raise refusal(f"{place} is nested too deeply", "check that it does not contain itself")
    match value:
        case bool():
            return str(value).lower()
        case str():
            return _string(value)
        case os.PathLike():
            return _string(os.fsdecode(value))
        case datetime.date():
            return value.isoformat()
        case Mapping():
            return "{ " + ", ".join(_entries(value, place, depth + 1)) + " }"
        case list() | tuple() | range():
            return "[" + ", ".join(_value(item, place, depth + 1) for item in value) + "]"
        case _ if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
            # NumPy would give these as counts of nanoseconds.
            return _value(str(value), place, depth)
        case numbers.Integral():
            return str(int(value))
        case numbers.Real() | decimal.Decimal():
            return repr(float(value))
    # Arrays and scalars of NumPy, and series of pandas and Polars.
    for method in ("tolist", "to_list"):
        if hasattr(value, method):
            return _value(getattr(value, method)(), place, depth + 1)
    found = "None" if value is None else f"a {type(value).__name__}"
    fix = "a study holds numbers, text, paths, dates, lists, arrays and dicts"
    raise refusal(f"{place} cannot hold {found}", fix)


def to_toml(study: Mapping[str, object]) -> str:
    """An entry that is None is left out."""
    return "".join(f"{line}\n" for line in _entries(study, "", 0))
