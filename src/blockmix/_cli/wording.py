"""The library's messages name keywords, and the command's name flags."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from blockmix._runtime.errors import InputError, InputWarning


@contextmanager
def in_flags(flags: Mapping[str, str]) -> Iterator[list[str]]:
    """Reword refusals and warnings by `flags`, from patterns to replacements.

    The list that is yielded gathers the warnings as they were shown.
    """
    shown: list[str] = []
    pass_on = warnings.showwarning

    def reworded(text: str) -> str:
        for pattern, replacement in flags.items():
            text = re.sub(pattern, replacement, text)
        return text

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            message = reworded(str(message))
            shown.append(message)
        pass_on(message, category, *place, **more)

    warnings.showwarning = show
    try:
        yield shown
    except InputError as error:
        raise InputError(reworded(str(error))) from error
    finally:
        warnings.showwarning = pass_on
