"""The one exception and the one warning that blockmix raises about its input."""

import sys
import warnings


class InputError(ValueError):
    """A refusal. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """A repair, or a result that deserves a second look."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's line, outside blockmix."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "blockmix":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
