"""What a run is asked for."""

import math
from typing import NamedTuple

MAX_CHAINS = 10_000


class Goal(NamedTuple):
    """Stop after `steps`, or once the verdict is good and every error is below `precision`.

    The budget's `seconds` end a run in any case. Each chain records at least `draws` states, if
    there is the time, and as it lengthens up to `spare_draws`. Choices assume that the budget's
    count may rise to `operations`; if there is a `pause`, the run also returns there. Without a
    `precision`, a run with doubts `may_lengthen` its chains, for the same number of draws.
    """

    chains: int = 4
    steps: int | None = None
    precision: float | None = None
    draws: int = 0
    operations: float = math.inf
    pause: float = math.inf
    spare_draws: int = 0
    may_lengthen: bool = False
