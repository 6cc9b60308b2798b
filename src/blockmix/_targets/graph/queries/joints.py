"""Joint laws of several variables, on a simplified model.

Exactly: a constant factor on them puts them in one table of the elimination, which the descent
turns into a law. Otherwise: a new variable *reports* their joint state, so that its marginal is
estimated and checked like any other. It sometimes reports at random, or it would freeze them.
"""

import math
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import OutOfTimeError
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.exact.marginals import Exact, solve_exactly
from blockmix._targets.graph.exact.orders import what_fits
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors, extended
from blockmix._targets.graph.model.timing import overdue
from blockmix._targets.graph.queries.query import Target
from blockmix._targets.graph.solution import ImpossibleError, Request, Solution, exact_solution
from blockmix._targets.graph.solve import solve

_TRUTHFUL = 0.75  # The share of reports that are not made at random.
_MAX_SAMPLED_CELLS = 2**11  # A reporter's table has the square of this.


class Law(NamedTuple):
    """Probabilities and their standard errors, with an axis for each variable."""

    probabilities: Floats
    errors: Floats


def solve_jointly(
    factors: Factors, joints: list[Target], wanted: list[int], request: Request
) -> tuple[Solution, list[Law]]:
    """As `solve`, and the law of each of the `joints`.

    If any variables are `wanted`, those of the joints among them, only their marginals need hold.
    """
    eliminates = bool(wanted) and request.method in ("auto", "exact")
    if eliminates and (found := _eliminated(factors, joints, wanted, request)):
        solution = exact_solution(found.marginals, found.log_z, len(factors.cardinalities), request)
        solution.draws[:] = found.draws.reshape(solution.draws.shape)
        return solution, [Law(law, np.zeros(law.shape)) for law in found.joints]
    return _reported(factors, joints, request) if joints else (solve(factors, request), [])


def with_reporters(factors: Factors, joints: list[Target], truthful: float) -> Factors:
    """With a further variable for each of the `joints`. The law of the others stays as it is."""
    d, counts = len(factors.cardinalities), [cells(factors, joint) for joint in joints]
    with np.errstate(divide="ignore"):
        tables = [np.log(truthful * np.eye(count) + (1 - truthful) / count) for count in counts]
    new = [([*joint, d + i], tables[i]) for i, joint in enumerate(joints)]
    return extended(factors, counts, new)


def cells(factors: Factors, joint: Target) -> int:
    """The number of joint states."""
    return math.prod(factors.cardinalities[list(joint)].tolist())


def _eliminated(
    factors: Factors, joints: list[Target], wanted: list[int], request: Request
) -> Exact | None:
    """All in one elimination if that fits, or else each in its own."""
    tied = extended(factors, [], [(joint, np.zeros(cells(factors, joint))) for joint in joints])
    insist, draws = request.method == "exact", request.chains * request.draws
    fits, order, entries = what_fits(
        adjacency(tied), request.budget, request.largest_table, insist and len(joints) == 1
    )
    if fits.all():
        try:
            return solve_exactly(
                tied, order, entries, draws, request.rng, request.budget, joints, wanted
            )
        except OutOfTimeError:
            if insist:
                raise
            return None
    if overdue(request.budget):
        raise OutOfTimeError
    laws, found = [], None
    for joint in joints if len(joints) > 1 else []:
        if (found := _eliminated(factors, [joint], wanted, request)) is None:
            return None
        laws += found.joints
    return found and found._replace(joints=laws)


def _reported(
    factors: Factors, joints: list[Target], request: Request
) -> tuple[Solution, list[Law]]:
    d, states = len(factors.cardinalities), int(factors.cardinalities.sum())
    if (most := max(cells(factors, joint) for joint in joints)) > _MAX_SAMPLED_CELLS:
        raise InputError(
            f"A joint law with {most:,} possible states must be sampled here, and the limit for "
            f"that is {_MAX_SAMPLED_CELLS:,}. Ask for fewer variables at once, or keep draws."
        )
    owners = [*range(d), *(joint[0] for joint in joints)]
    finer = request._replace(precision=_TRUTHFUL * request.precision)
    try:
        found = solve(with_reporters(factors, joints, _TRUTHFUL), finer)
    except ImpossibleError as error:
        raise ImpossibleError([j for j in error.variables if j < d]) from None
    laws, first = [], states
    for joint in joints:
        shape, count = factors.cardinalities[list(joint)], cells(factors, joint)
        law = (found.marginals[first : first + count] - (1 - _TRUTHFUL) / count).clip(0)
        errors = found.mcse[first : first + count] / _TRUTHFUL
        laws.append(Law((law / law.sum()).reshape(shape), errors.reshape(shape)))
        first += count
    doubts = tuple(
        doubt._replace(variables=tuple(dict.fromkeys(owners[j] for j in doubt.variables)))
        for doubt in found.doubts
    )
    solution = found._replace(
        marginals=found.marginals[:states],
        mcse=found.mcse[:states],
        rhat=found.rhat[:d],
        draws=found.draws[..., :d],
        held=found.held[:d],
        doubts=doubts,
    )
    return solution, laws
