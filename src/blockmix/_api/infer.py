"""`infer`: marginals of a graphical model, exact where the tables fit and sampled elsewhere."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from blockmix._api.inference import Inference
from blockmix._engine.core.budget import Budget
from blockmix._io.graph.evidence import read_evidence
from blockmix._io.source import PathLike
from blockmix._runtime.arrays import Seed
from blockmix._runtime.checks import generator, one_of, real_number, require_memory, whole_number
from blockmix._runtime.errors import InputError, warn
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.answer import answer
from blockmix._targets.graph.model.factor_graph import FactorGraph, contents
from blockmix._targets.graph.model.naming import Findings, Naming
from blockmix._targets.graph.model.simplify import position_type
from blockmix._targets.graph.queries.query import query_of
from blockmix._targets.graph.solution import Request

METHODS = ("auto", "exact", "averaged", "gibbs")
_MAX_CHAINS = 1024
_MAX_DRAWS = 10**9


def infer(
    model: FactorGraph,
    evidence: Mapping[Any, Any] | PathLike | None = None,
    *,
    targets: Iterable[Any] | None = None,
    do: Mapping[Any, Any] | None = None,
    method: str = "auto",
    precision: float = 0.005,
    seconds: float = 60,
    largest_table: int | None = None,
    chains: int = 4,
    draws: int = 0,
    log_z: bool = False,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Inference:
    """The marginal law of every variable, or the laws of some targets, given the evidence.

    Parameters
    ----------
    model : FactorGraph
    evidence : mapping or path, optional
        The observed state of some variables, by name; or a UAI evidence or JSON file. In place of
        a state, None or NaN means not observed, and a mapping gives each state's likelihood.
    targets : sequence, optional
        The variables wanted, and tuples of variables for their joint laws. What cannot matter to
        them is dropped first.
    do : mapping, optional
        The states that some variables of a Bayesian network are forced into.
    method : {"auto", "exact", "averaged", "gibbs"}
        "exact" eliminates variables, or refuses if its tables do not fit. "averaged" samples,
        drawing most of the variables exactly at each step. "gibbs" updates one variable at a time.
        "auto" is exact where that fits, and averaged elsewhere.
    precision : float
        Sampling stops once every standard error is below this.
    seconds : float
        Sampling stops at this time, with a warning, and "exact" refuses if it cannot end by then.
        Planning counts, and compiling does not.
    largest_table : int, optional
        The most entries in any table that elimination builds. By default it follows the memory
        and the time allowed.
    chains : int
        Independent chains.
    draws : int
        Joint draws to keep from each chain. They are independent if the result is exact.
    log_z : bool
        Whether a run that is not exact also estimates ln Z. `precision` then bounds its standard
        error too.
    rng : int or numpy.random.Generator, optional
    executor : concurrent.futures.Executor, optional
        Where chains and sums over labels run. It never changes the result.

    Examples
    --------
    >>> import blockmix as bm
    >>> model = bm.FactorGraph(
    ...     {"rain": ["no", "yes"], "grass": ["dry", "wet"]},
    ...     [(["rain"], [0.8, 0.2]), (["rain", "grass"], [[0.9, 0.1], [0.2, 0.8]])],
    ... )
    >>> result = bm.infer(model, {"grass": "wet"})
    >>> result.exact, result.marginals["rain"].round(3)
    (True, array([0.333, 0.667]))
    """
    request = request_of(
        method, precision, seconds, largest_table, chains, draws, log_z, rng, executor
    )
    checked = contents(model)
    cardinalities = checked.factors.cardinalities
    if request.draws:  # They are held twice: over the simplified model, and over the whole.
        size = request.chains * request.draws * len(cardinalities)
        require_memory(
            size * (2 + position_type(cardinalities).itemsize), "The draws", "Ask for fewer draws."
        )
    query = query_of(checked, findings_of(evidence, checked.naming), do, targets)
    found = answer(checked, query, request)
    for message in found.warnings():
        warn(message)
    return Inference(found)


def request_of(
    method: str = "auto",
    precision: float = 1.0,
    seconds: float = 60,
    largest_table: int | None = None,
    chains: int = 1,
    draws: int = 0,
    log_z: bool = False,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Request:
    """Check the arguments that say how to work, and start the clock."""
    budget = Budget(real_number("seconds", seconds, 0, ends="()"))
    if executor is not None:  # Refuse a wrong one, even if this model will not need it.
        with Workers(executor):
            pass
    if not isinstance(log_z, bool | np.bool_):
        raise InputError(f"log_z must be True or False, not {log_z!r}.")
    return Request(
        method=one_of("method", method, METHODS),
        precision=real_number("precision", precision, 0, 1, "(]"),
        budget=budget,
        largest_table=(
            None if largest_table is None else whole_number("largest_table", largest_table, 1)
        ),
        chains=whole_number("chains", chains, 1, _MAX_CHAINS),
        draws=whole_number("draws", draws, 0, _MAX_DRAWS),
        rng=generator(rng),
        executor=executor,
        log_z=bool(log_z),
    )


def findings_of(evidence: Any, naming: Naming) -> Findings:
    """Check the argument `evidence`."""
    if evidence is None:
        return {}
    if isinstance(evidence, str | os.PathLike):
        return read_evidence(evidence, naming)
    if not callable(getattr(evidence, "items", None)):
        raise InputError(
            "evidence must be a dict from variables to states, or the path of a UAI evidence or "
            f"JSON file, not {type(evidence).__name__}."
        )
    return naming.evidence(evidence.items())
