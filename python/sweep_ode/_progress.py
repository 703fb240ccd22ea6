"""A line of progress on standard error, for work that takes long."""

import sys
import time
from datetime import timedelta
from typing import Self

# In seconds: the first line comes after this long, and the next ones this often.
DELAY = 2.0
INTERVAL = 0.25
# A log keeps every line, so it gets them ever more rarely.
RAREST = 600.0


def _is_redrawn() -> bool:
    """Whether a carriage return starts the line afresh, as in a terminal or a notebook."""
    return "ipykernel" in sys.modules or sys.stderr.isatty()


class Progress:
    """Called with the samples that are done and their total, about 20 times a second."""

    def __init__(self, quiet: bool) -> None:
        self._due = float("inf") if quiet or sys.stderr is None else DELAY
        self._began = time.monotonic()
        # A run that resumes has not done all its samples in the time that it has taken.
        self._first: tuple[float, int] | None = None
        self._width = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)

    def __call__(self, done: int, total: int) -> None:
        elapsed = time.monotonic() - self._began
        if total and self._first is None:
            self._first = elapsed, done
        if elapsed < self._due:
            return
        line = self._line(done, total, elapsed)
        if _is_redrawn():
            self._due, self._width = elapsed + INTERVAL, max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            self._due = elapsed + min(elapsed, RAREST)
            print(line, file=sys.stderr, flush=True)

    def _line(self, done: int, total: int, elapsed: float) -> str:
        if self._first is None or done == total:
            return f"Analysing, after {timedelta(seconds=round(elapsed))}"
        line = f"{done:,} of {total:,} samples ({100 * done // total}%)"
        since, before = self._first
        if done == before:
            return line
        rate = (done - before) / (elapsed - since)
        left = timedelta(seconds=round((total - done) / rate))
        return f"{line}, {rate:,.0f} samples/s, {left} left"
