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
    log_z: bool = False  # Whether to estimate ln Z where it is not exact.


class LogZ(NamedTuple):
    """ln Z, its standard error, and a proven lower bound on it."""

    value: float
    mcse: float
    lower: float
    history: Floats = np.zeros((0, 4))  # A row (seconds since the start, those three) per check.

    @classmethod
    def exactly(cls, value: float) -> "LogZ":
        return cls(value, 0.0, value)

    def plus(self, constant: float) -> "LogZ":
        """For the model times exp(`constant`)."""
        value, lower = float(self.value + constant), float(self.lower + constant)
        return LogZ(value, self.mcse, lower, self.history + np.array([0, constant, 0, constant]))


class Solution(NamedTuple):
    """`marginals` and `mcse` list every state of the first variable, then of the second, ..."""

    marginals: Floats
    mcse: Floats
    rhat: Floats  # For each variable, the largest over its states; 1 if exact, NaN if constant.
    exact: bool
    log_z: LogZ | None  # None if it is neither exact nor asked for.
    draws: Ints  # (chain, draw, variable)
    held: Floats  # For each variable, the share of the sub-model blocks that hold it.
    history: Floats  # A row (seconds since the start, largest standard error) for each check.
    moves: tuple[MoveReport, ...]
    doubts: tuple[Doubt, ...]  # Empty if exact or converged.


def exact_solution(marginals: Floats, log_z: float, d: int, request: Request) -> Solution:
    """For `d` variables, with draws that are yet to be filled in."""
    return Solution(
        marginals=marginals,
        mcse=np.zeros(len(marginals)),
        rhat=np.ones(d),
        exact=True,
        log_z=LogZ.exactly(log_z),
        draws=np.zeros((request.chains, request.draws, d), np.int16),
        held=np.zeros(d),
        history=np.zeros((0, 2)),
        moves=(),
        doubts=(),
    )


class ImpossibleError(Exception):
    """No assignment has mass, and the factors around `variables` prove it."""

    def __init__(self, variables: list[int]) -> None:
        super().__init__(variables)
        self.variables = variables
