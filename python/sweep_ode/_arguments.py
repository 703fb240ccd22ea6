"""Checks of the arguments that stand for the command's flags."""

import numbers
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, SupportsFloat, TypeAlias

from ._errors import refusal

PathLike: TypeAlias = str | os.PathLike[str]
Baselines: TypeAlias = Mapping[str, SupportsFloat]

MOST_THREADS = 4096


def whole(name: str, value: Any, least: int, most: int) -> int | None:
    """A whole number in a range, where 1e6 counts as one; or None."""
    if value is None:
        return None
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and least <= value <= most and value == int(value):
        return int(value)
    raise refusal(f"`{name}` cannot be {value!r}", f"give a whole number from {least} to {most}")


def thread_count(threads: int | None) -> int | None:
    return whole("threads", threads, 1, MOST_THREADS)


def path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise refusal(f"`{name}` cannot be a {type(value).__name__}", "give a path")
    return Path(os.path.expanduser(os.fsdecode(value)))


def names(name: str, value: str | Iterable[str]) -> list[str]:
    """Names of columns, of which a single one needs no list."""
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(each, str) for each in listed):
        raise refusal(f"`{name}` cannot be {value!r}", 'give names of columns, as in ["y"]')
    return listed


def _baseline(name: object, value: Any) -> tuple[str, float]:
    try:
        if isinstance(name, str) and not isinstance(value, str | bytes | complex):
            return name, float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    fix = 'give a name and one number, as in {"beta": 0.3} or {"gamma[child]": 1 / 7}'
    raise refusal(f"`set` cannot give {name!r} the value {value!r}", fix)


class Changes(NamedTuple):
    """What takes the place of a study's own values."""

    samples: int | None
    seed: int | None
    baselines: list[tuple[str, float]]

    @classmethod
    def of(cls, samples: float | None, seed: int | None, baselines: Baselines | None) -> "Changes":
        if baselines is not None and not hasattr(baselines, "items"):
            raise refusal(f"`set` cannot be {baselines!r}", 'give a dict, as in {"beta": 0.3}')
        return cls(
            whole("samples", samples, 1, 2**63 - 1),
            whole("seed", seed, 0, 2**63 - 1),
            [] if baselines is None else [_baseline(*entry) for entry in baselines.items()],
        )

    def are_none(self) -> bool:
        return self == (None, None, [])

    def after(self, earlier: "Changes") -> "Changes":
        return Changes(
            earlier.samples if self.samples is None else self.samples,
            earlier.seed if self.seed is None else self.seed,
            earlier.baselines + self.baselines,
        )
