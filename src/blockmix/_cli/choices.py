"""The flags that choose an objective and a mass band."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from blockmix._runtime.errors import InputError

if TYPE_CHECKING:
    from blockmix._listed.partition.band import Mass
    from blockmix._listed.partition.objectives import Objective

_OWNERS = {"weight": "mixture", "horizon": "horizon", "gamma": "discounted"}

_OPTIONS = (
    click.option(
        "--objective",
        type=click.Choice(["relaxation", "one-step", "mixture", "horizon", "discounted"]),
        help="What to minimise: the relaxation time itself, or one of the paper's objectives "
        "[default: one-step, or the one whose parameter is given].",
    ),
    click.option("--gamma", type=float, metavar="G", help="For discounted [default: 0.9]."),
    click.option("--horizon", metavar="W,W,..", help="For horizon [default: 1,1,1,1,1]."),
    click.option(
        "--weight", type=float, metavar="A", help="P's share of a mixture [default: 0.5]."
    ),
    click.option("--mass", type=(float, float), metavar="LOW HIGH", help="Band for block masses."),
    click.option("--unbalanced", is_flag=True, help="Use no band."),
    click.option("--tighten", is_flag=True, help="Work for a tighter lower bound."),
)


@dataclass(frozen=True)
class Goal:
    """What the flags ask for. `band` is None where they name no band."""

    name: str
    objective: "Objective"
    band: tuple[float, float] | None
    unbalanced: bool
    tighten: bool

    @property
    def mass(self) -> "Mass":
        """The `mass` argument of a search, which is balanced unless the flags say otherwise."""
        return None if self.unbalanced else self.band or "balanced"


def goal_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and pass them to the command as one parameter, `goal`."""

    @functools.wraps(command)
    def gathered(
        *,
        objective: str | None,
        mass: tuple[float, float] | None,
        unbalanced: bool,
        tighten: bool,
        **others: Any,
    ) -> None:
        if mass and unbalanced:
            raise InputError("--mass sets a band and --unbalanced removes it. Give only one.")
        given = {flag: value for flag in _OWNERS if (value := others.pop(flag)) is not None}
        name = objective or next((_OWNERS[flag] for flag in given), "one-step")
        for flag in given:
            if _OWNERS[flag] != name:
                raise InputError(f"--{flag} belongs to --objective {_OWNERS[flag]}, not {name}.")
        command(goal=Goal(name, _objective(name, **given), mass, unbalanced, tighten), **others)

    decorated: Callable[..., None] = gathered
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def _objective(
    name: str, gamma: float = 0.9, horizon: str = "1,1,1,1,1", weight: float = 0.5
) -> "Objective":
    from blockmix._listed.partition.objectives import (
        Discounted,
        Horizon,
        Mixture,
        OneStep,
        Relaxation,
    )

    if name == "relaxation":
        return Relaxation()
    if name == "horizon":
        try:
            weights = [float(text) for text in horizon.split(",")]
        except ValueError:
            raise InputError(
                f"--horizon takes a weight for each lag, such as 1,1,0.5, not {horizon!r}."
            ) from None
        return Horizon(weights)
    if name == "discounted":
        return Discounted(gamma)
    return Mixture(weight) if name == "mixture" else OneStep()
