"""Exceptions and warnings."""

import sys
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The fault lies in what was asked. The message gives the cause, the place and the fix."""

    __module__ = "sweep_ode"


class RunError(RuntimeError):
    """The work could not be finished, as on a full disk. A sample that fails is no such error."""

    __module__ = "sweep_ode"


class SweepWarning(UserWarning):
    """Something to know before trusting the results, such as samples that failed."""

    __module__ = "sweep_ode"


def refusal(cause: str, fix: str) -> InputError:
    """An error in the form that the command gives its own."""
    return InputError(f"{cause}\n  = help: {fix}")


def warn(messages: Iterable[str]) -> None:
    """Warn at the line of the user's code that called this package."""
    for message in messages:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        warnings.warn(message, SweepWarning, stacklevel=level)
