"""What the engine asks of a target and of a move.

Methods marked *compiled* must allocate nothing. Compiled code calls them through the functions at
the end of this module: ``change(target, state, ...)`` for ``target.change(state, ...)``.
"""

import math
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from blockmix._engine.core.dispatch import either_way, method
from blockmix._engine.core.randomness import Source
from blockmix._engine.core.tally import Tally
from blockmix._runtime.arrays import Floats, Ints

Positions = NDArray[Any]  # Integer values of the variables, along the last axis.


class Target(Protocol):
    """A law on finitely many states, known up to a constant. It is never changed.

    All that changes is in a *state*: a named tuple of arrays, whose field `x` holds the variables.
    Four members are optional: ``extras``, the length of `Tally.extras`; ``compiled()``, the form
    to hand to Numba, or None if only Python can run it; ``audit(state)``, a check after a run,
    even a failed one; and ``guard()``, a context that a worker's run is made in.
    """

    @property
    def cardinalities(self) -> Ints:
        """How many values each variable has: two or more."""

    def new_state(self) -> Any:
        """A state whose contents do not matter."""

    def cost(self, variables: Ints) -> float:
        """The operations in one call of `change` for these variables."""

    def load(self, state: Any) -> None:
        """*Compiled.* Bring the rest of `state` into line with its `x`."""

    def log_weight(self, state: Any) -> float:
        """*Compiled.* The log weight of `state`, which is -inf if it has no mass."""

    def change(self, state: Any, variables: Ints, values: Ints) -> float:
        """*Compiled.* What the log weight would gain if `variables` took these other `values`."""

    def commit(self, state: Any, variables: Ints, values: Ints, gain: float) -> None:
        """*Compiled.* Make a change, for which `change` gave `gain`."""


class Turn(NamedTuple):
    """What a move is handed besides the state."""

    beta: float  # It must keep the law proportional to pi ** beta, on pi's support.
    rung: int  # The place of beta in the ladder. Only rung 0, where beta is 1, is tallied.
    source: Source
    tally: Tally
    variables: Ints  # Scratch space, an entry for each variable.
    values: Ints  # The same.
    scratch: Floats  # As long as the move's `room`.
    members: Ints  # Those of the move's members that are due at this step.


class Move(Protocol):
    """An update that keeps pi, however wrong its tuning. It is never changed.

    A move may have many *members*, such as its windows, each with its own rate in a kernel. It
    then has a class method ``joined(moves)``, which gathers their members in one, and may have
    ``weighted(weights)``, which returns it with its tally of each variable so weighted. A move with
    tables for each temperature has ``tempered(target, betas)``, which returns it with those tables.
    """

    @property
    def kind(self) -> str:
        """Its name in reports."""

    def operations(self, target: Any, rungs: int) -> float | Floats:
        """The cost of applying each member once at each of so many temperatures."""

    def room(self, target: Any) -> int:
        """The length of `Turn.scratch` that it needs."""

    def apply(self, target: Any, state: Any, turn: Turn) -> tuple[int, int]:
        """*Compiled.* Return the number of updates tried, and of those that changed the state."""


load = method("load", inline=False)
log_weight = method("log_weight", inline=False)
change = method("change")
commit = method("commit")
apply = method("apply", inline=False)


@either_way
def share_of(gain: float, beta: float) -> float:
    """The probability of a state in a block of two, if its log weight is higher by `gain`."""
    if gain == -math.inf:
        return 0.0
    odds = math.exp(-abs(beta * gain))
    return (1.0 if gain > 0 else odds) / (1 + odds)


@either_way
def acceptance(gain: float, beta: float, forth: float, back: float) -> float:
    """Metropolis-Hastings, for a proposal whose chances are in the ratio `forth` to `back`."""
    if gain == -math.inf:
        return 0.0
    return min(back / forth * math.exp(min(beta * gain, 600.0)), 1.0)


@either_way
def normalize(gains: Floats, beta: float, law: Floats) -> None:
    """Write the law on a block whose states have the log weights `gains`, which may be `law`."""
    highest, total = -math.inf, 0.0
    for gain in gains:
        highest = max(highest, gain)
    for i in range(len(gains)):
        gap = gains[i] - highest
        law[i] = 1.0 if gap == 0 else math.exp(beta * gap) if gap > -math.inf else 0.0
        total += law[i]
    for i in range(len(gains)):
        law[i] /= total
