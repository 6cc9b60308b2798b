"""Reasons not to trust a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from blockmix._chain.names import listed


class Doubt(NamedTuple):
    """A failed diagnostic. `template` has ``{variables}`` where it names them."""

    template: str
    variables: tuple[int, ...] = ()

    def worded(self, names: Sequence[Any], noun: str) -> str:
        """The warning, in the user's names for the variables, each of which is a `noun`."""
        plural = "s" * (len(self.variables) > 1)
        named = listed([names[j] for j in self.variables])
        return self.template.replace("{variables}", f"{noun}{plural} {named}")
