"""The posterior over models as a `Target`: variable t is 1 if the model has optional term t."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.jit import fused
from blockmix._runtime.lanes import short_loops
from blockmix._targets.regression.algebra import model
from blockmix._targets.regression.algebra.compiling import address_of, call, pinned, signed
from blockmix._targets.regression.algebra.model import LOG_WEIGHT
from blockmix._targets.regression.data.reduced import Indices, Reduced, owners
from blockmix._targets.regression.posterior.evidence import is_integrated

# Positions in `State.addresses`.
PINNED, _REFIT, _TRY, _MAKE, _AFRESH, _SOLVE, _LAW_OF_G = range(7)


class State(NamedTuple):
    """Those arrays of a `Model` that the moves use, and the way to the rest."""

    x: NDArray[np.uint8]
    numbers: Floats
    size: Indices  # How many columns are members,
    members: Indices  # and which.
    coefficients: Floats
    law_of_g: Floats
    terms: Indices
    addresses: Ints


class _Layout(NamedTuple):
    """All that compiled moves need of a `ModelSpace`."""

    starts: Ints
    owners: Ints
    cardinalities: Ints

    def load(self, state: State) -> None:
        _run(state, _REFIT)

    def log_weight(self, state: State) -> float:
        return float(state.numbers[LOG_WEIGHT])

    def change(self, state: State, variables: Ints, values: Ints) -> float:
        return _try(state, variables)

    def commit(self, state: State, variables: Ints, values: Ints, gain: float) -> None:
        _make(state, variables, gain)


class ModelSpace(NamedTuple):
    """`typical` holds about how many columns a model has, and serves only to count operations."""

    data: Reduced
    starts: Ints
    owners: Ints  # The term of each column.
    cardinalities: Ints
    typical: Floats

    def load(self, state: State) -> None:
        self.compiled().load(state)

    def log_weight(self, state: State) -> float:
        return self.compiled().log_weight(state)

    def change(self, state: State, variables: Ints, values: Ints) -> float:
        return self.compiled().change(state, variables, values)

    def commit(self, state: State, variables: Ints, values: Ints, gain: float) -> None:
        self.compiled().commit(state, variables, values, gain)

    @property
    def extras(self) -> int:
        """The coefficients, the number of models of each size, and the shrinkage."""
        return len(self.owners) + self.data.largest + 2

    def compiled(self) -> _Layout:
        # Copies, because Numba would compile again for arrays that an executor made read-only.
        return _Layout(self.starts.copy(), self.owners.copy(), self.cardinalities.copy())

    def new_state(self) -> State:
        basis, new = model.new_model(self.data)
        functions = [
            address_of(model.refit, "void(int64)"),
            address_of(model.try_flips, "float64(int64, int64)"),
            address_of(model.make_flips, "void(int64, int64, float64)"),
            address_of(model.weigh_afresh, "float64(int64, int64)"),
            address_of(model.solve_coefficients, "void(int64)"),
        ]
        if not self.data.prior.g:
            new.free_evidence[0] = address_of(model.free_evidence, "float64(int64, int64, float64)")
        if is_integrated(self.data.prior):
            functions.append(address_of(model.fill_law_of_g, "void(int64)"))
        addresses = pinned((self.data, basis, new), functions)
        arrays = new.coefficients, new.law_of_g, new.terms
        return State(new.x, new.numbers, basis.size, basis.order, *arrays, addresses)

    def cost(self, variables: Ints) -> float:
        k, width = float(self.typical[0]), len(self.owners) / len(self.cardinalities)
        each = 1 if len(self.data.gram) else self.data.columns.shape[1]
        return 200 + len(variables) * width * (100 + k * (k + each))

    def cost_afresh(self) -> float:
        """The operations in one call of `weigh_afresh`."""
        k = float(self.typical[0])
        each = 1 if len(self.data.gram) else self.data.columns.shape[1]
        return 200 + k * k * (k / 6 + 3 + each / 2)


def model_space(data: Reduced) -> ModelSpace:
    """The target, before any pilot has told the size of a typical model."""
    d = len(data.by_term)
    return ModelSpace(
        data, data.starts.astype(np.int64), owners(data), np.full(d, 2), np.full(1, 10.0)
    )


@fused
def _run(state: State, function: int) -> None:
    call(state.addresses[function], None, (state.addresses[PINNED],))


@fused
def _try(state: State, terms: Ints) -> float:
    short_loops()
    for a in range(len(terms)):
        state.terms[a] = terms[a]
    return float(call(state.addresses[_TRY], 0.0, (state.addresses[PINNED], len(terms))))


@fused
def _make(state: State, terms: Ints, gain: float) -> None:
    short_loops()
    for a in range(len(terms)):
        state.terms[a] = terms[a]
    call(state.addresses[_MAKE], None, (state.addresses[PINNED], len(terms), float(gain)))


@fused
def weigh_afresh(state: State, number: int) -> float:
    """See `model.weigh_afresh`."""
    return float(call(state.addresses[_AFRESH], 0.0, (state.addresses[PINNED], signed(number))))


@fused
def solve_coefficients(state: State) -> None:
    """Fill `State.coefficients`."""
    _run(state, _SOLVE)


@fused
def fill_law_of_g(state: State) -> None:
    """See `model.fill_law_of_g`."""
    _run(state, _LAW_OF_G)
