"""What inference on a simplified factor graph is asked for, and what it finds."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats, Ints


class Request(NamedTuple):
    """The checked arguments of `infer`."""

    method: str
    precision: float
    budget: Budget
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
