"""The same targets for each of many cases."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blockmix._engine.core.budget import Budget
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError
from blockmix._runtime.parallel import Workers, checkpoint, seeds
from blockmix._targets.graph.answer import Answer
from blockmix._targets.graph.model.checking import Model
from blockmix._targets.graph.model.factors import Flags, Indices
from blockmix._targets.graph.model.naming import Findings, Naming, starts_of
from blockmix._targets.graph.model.timing import STRETCH_OPERATIONS
from blockmix._targets.graph.queries.joints import Law, cells, with_reporters
from blockmix._targets.graph.queries.laws import find_laws
from blockmix._targets.graph.queries.plans import MAX_ENTRIES, Plan, Values, evaluate, make_plan
from blockmix._targets.graph.queries.pruning import prune
from blockmix._targets.graph.queries.query import Query, Target, conditioned
from blockmix._targets.graph.solution import ImpossibleError, Request

_TITLE = "Answering the cases"
_MAX_TASKS = 1024


class Cases(NamedTuple):
    """The position of each case's state of each of the `variables`, or -1 if it is not observed."""

    variables: Indices
    states: Values  # (case, column)


class Outcomes(NamedTuple):
    """By case. The targets' laws lie side by side, and are NaN where there is no answer."""

    probabilities: Floats
    errors: Floats
    log_z: Floats
    exact: Flags
    converged: Flags


class CaseAnswers(NamedTuple):
    """`troubles` has a case's first doubt, or the reason why it has no answer."""

    naming: Naming
    query: Query
    outcomes: Outcomes
    troubles: dict[int, str]

    def laws(self) -> dict[Target, Law]:
        """With a first axis of cases."""
        laws, first = {}, 0
        for target in self.query.distinct():
            shape = [len(self.naming.states(j)) for j in target]
            part = slice(first, first := first + math.prod(shape))
            both = self.outcomes.probabilities, self.outcomes.errors
            laws[target] = Law(*(values[:, part].reshape(len(values), *shape) for values in both))
        return laws


def answer_cases(model: Model, query: Query, cases: Cases, request: Request) -> CaseAnswers:
    """The `query` has no findings of its own, and its `request` holds for each case."""
    width = sum(cells(model.factors, target) for target in query.distinct())
    require_memory(
        48.0 * len(cases.states) * width, "The results", "Ask for fewer cases or targets at once."
    )
    # A case that contradicts what is forced is impossible.
    forced = np.array([query.forced.get(j, -1) for j in cases.variables.tolist()], np.int64)
    contrary = ((cases.states >= 0) & (forced >= 0) & (cases.states != forced)).any(axis=1)
    cases = Cases(cases.variables[forced < 0], cases.states[:, forced < 0])
    troubles: dict[int, str] = {}
    with Workers(request.executor) as workers:
        if (outcomes := _together(model, query, cases, request, workers)) is None:
            outcomes, troubles = _one_by_one(model, query, cases, request, workers)
    outcomes.log_z[contrary] = -math.inf
    impossible = outcomes.log_z == -math.inf
    outcomes.probabilities[impossible] = outcomes.errors[impossible] = math.nan
    outcomes.exact[impossible] = outcomes.converged[impossible] = True
    troubles = {case: text for case, text in troubles.items() if not impossible[case]}
    return CaseAnswers(model.naming, query, outcomes, troubles)


def _together(
    model: Model, query: Query, cases: Cases, request: Request, workers: Workers
) -> Outcomes | None:
    """By one plan for all the cases, if there is a cheap one."""
    joints, d, count = query.joints(), len(model.naming.variables), len(cases.states)
    too_large = sum(cells(model.factors, joint) ** 2 for joint in joints) > MAX_ENTRIES
    if too_large or request.method not in ("auto", "exact"):
        return None
    seen = (cases.states >= 0).any(axis=0)
    variables = np.append(cases.variables[seen], np.array(list(query.forced), np.int64))
    forced = np.tile(np.array(list(query.forced.values()), np.int16), (count, 1))
    states = np.hstack([cases.states[:, seen], forced])
    factors, absent, _ = prune(conditioned(model, query), [*query.needed(), *variables.tolist()])
    wanted = np.array([t[0] if len(t) == 1 else d + joints.index(t) for t in query.distinct()])
    always = (states >= 0).all(axis=0) & ~np.isin(variables, wanted)
    held, others = variables[always].tolist(), variables[~always].tolist()
    factors = with_reporters(factors, joints, 1.0)
    plan = make_plan(factors, absent, held, others, MAX_ENTRIES, request.largest_table)
    if plan is None:
        return None
    states = np.hstack([states[:, always], states[:, ~always]])
    length = max(1, int(STRETCH_OPERATIONS / (plan.operations + 1)))
    parts = [np.ascontiguousarray(states[at : at + length]) for at in range(0, count, length)]
    laws, log_z = zip(*workers.map(_evaluate, parts, plan, wanted, title=_TITLE), strict=True)
    found, done = np.concatenate(laws), np.ones((2, count), bool)
    return Outcomes(found, np.zeros(found.shape), np.concatenate(log_z), *done)


def _evaluate(plan: Plan, wanted: Indices, states: Values) -> tuple[Floats, Floats]:
    checkpoint()
    return evaluate(plan, wanted, states)


def _one_by_one(
    model: Model, query: Query, cases: Cases, request: Request, workers: Workers
) -> tuple[Outcomes, dict[int, str]]:
    """Each distinct case is pruned and simplified in its own way, and has its own seed."""
    rows, origins = np.unique(cases.states, axis=0, return_inverse=True)
    tasks = list(zip(rows, seeds(request.rng, len(rows)), strict=True))
    length = -(-len(tasks) // _MAX_TASKS)
    batches = [tasks[at : at + length] for at in range(0, len(tasks), length)]
    shared = model, query, cases.variables, request._replace(executor=None)
    done = workers.map(_answer_each, batches, *shared, title=_TITLE)
    outcomes, troubles = zip(*(one for batch in done for one in batch), strict=True)
    fields = [np.concatenate(field) for field in zip(*outcomes, strict=True)]
    if all(troubles) and np.isnan(fields[0]).all():
        raise InputError(troubles[origins.flat[0]])
    named = {case: troubles[row] for case, row in enumerate(origins.flat) if troubles[row]}
    return Outcomes(*(field[origins.ravel()] for field in fields)), named


def _answer_each(
    model: Model,
    query: Query,
    variables: Indices,
    request: Request,
    batch: Sequence[tuple[Values, int]],
) -> list[tuple[Outcomes, str]]:
    targets, results = query.distinct(), []
    starts = starts_of(np.array([cells(model.factors, target) for target in targets]))
    for states, seed in batch:
        checkpoint()
        findings: Findings = {
            int(j): int(k) for j, k in zip(variables, states, strict=True) if k >= 0
        }
        asked, budget = query._replace(findings=findings), Budget(request.budget.seconds)
        laws, flags = np.full((2, 1, starts[-1]), math.nan), np.zeros((2, 1), bool)
        one, trouble = Outcomes(laws[0], laws[1], np.full(1, math.nan), flags[0], flags[1]), ""
        try:
            own = request._replace(budget=budget, rng=np.random.default_rng(seed))
            found = Answer(model, asked, *find_laws(model, asked, own), request.precision)
        except ImpossibleError:
            one.log_z[0] = -math.inf
        except InputError as error:
            trouble = str(error)
        else:
            laws[:, 0] = np.hstack([np.reshape(found.law(target), (2, -1)) for target in targets])
            one.log_z[0] = math.nan if found.solution.log_z is None else found.solution.log_z.value
            flags[:, 0] = found.exact, not found.solution.doubts
            trouble = "".join(found.warnings()[:1])
        results.append((one, trouble))
    return results
