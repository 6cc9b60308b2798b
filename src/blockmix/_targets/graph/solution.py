"""What inference on a simplified factor graph is asked for, and what it finds."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from blockmix._engine.activity import MoveReport
from blockmix._engine.verdict import Doubt
from blockmix._runtime.arrays import Floats, Ints

# Work is planned in operations, never by the clock. This turns `seconds` into a budget of them.
OPERATIONS_PER_SECOND = 1e9


class Request(NamedTuple):
    """The checked arguments of `infer`. `began` is its reading of `clock.now`."""

    method: str
    precision: float
    seconds: float
    began: float
    largest_table: int | None
    chains: int
    draws: int
    rng: np.random.Generator
    executor: Executor | None


class Solution(NamedTuple):
    """`marginals` and `mcse` list every state of the first variable, then of the second, ..."""

    marginals: Floats
    mcse: Floats
    rhat: Floats  # For each variable, the largest over its states; 1 if exact, NaN if constant.
    log_z: float | None  # None if any part was sampled.
    draws: Ints  # (chain, draw, variable)
    held: Floats  # For each variable, the share of the sub-model blocks that hold it.
    history: Floats  # A row (seconds since the start, largest standard error) for each check.
    moves: tuple[MoveReport, ...]
    doubts: tuple[Doubt, ...]  # Empty if exact or converged.


class ImpossibleError(Exception):
    """No assignment has mass, and the factors around `variables` prove it."""

    def __init__(self, variables: list[int]) -> None:
        super().__init__(variables)
        self.variables = variables
