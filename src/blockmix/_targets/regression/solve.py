"""The way in: from a `Regression` to its `Posterior`, by listing the models or sampling them."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.sparse import csr_array, hstack

from blockmix._engine.core.goal import MAX_CHAINS
from blockmix._runtime.arrays import Floats, Seed
from blockmix._runtime.checks import MAX_STEPS, generator, one_of, real_number, whole_number
from blockmix._targets.regression.data.reduced import reduce
from blockmix._targets.regression.glm.proposer import GlmProposer
from blockmix._targets.regression.glm.target import GlmSpace, all_log_weights, glm_space
from blockmix._targets.regression.interface import Models, Posterior, Regression
from blockmix._targets.regression.posterior.exact import check_listable, enumerated, summary_of_all
from blockmix._targets.regression.posterior.round_off import round_off_doubts
from blockmix._targets.regression.posterior.summary import Summary
from blockmix._targets.regression.proposer import LinearPlainProposer, ModelProposer, PlainProposer
from blockmix._targets.regression.sampled import sampled
from blockmix._targets.regression.target import model_space

METHODS = ("auto", "exact", "averaged", "toggle", "swap")
_ALWAYS_LISTED, _LISTED_BY_DEFAULT = 12, 20
_MOST_LISTING_OPERATIONS = 2e10  # Between those, for a generalised linear model.
_FEWEST_STEPS = 100


def solve(
    regression: Regression,
    *,
    method: str = "auto",
    steps: int | None = None,
    chains: int = 4,
    precision: float | None = None,
    rng: Seed = None,
    executor: Executor | None = None,
) -> Posterior:
    """The posterior over models. It checks its keywords, calling `method` "sampler" as users do.

    Each chain keeps `steps` steps, 250,000 by default. With `precision`, sampling stops once every
    standard error is below it; `steps` is then the most to take, ten million by default.
    """
    method = one_of("sampler", method, METHODS)
    if steps is not None:
        steps = whole_number("steps", steps, _FEWEST_STEPS, MAX_STEPS)
    chains = whole_number("chains", chains, 1, MAX_CHAINS)
    if precision is not None:
        precision = real_number("precision", precision, 0, 1, "()")
    run, d = (steps, chains, precision, generator(rng), executor), int((~regression.always).sum())
    space = None if regression.family == "gaussian" else glm_space(regression)
    if method == "auto" or d == 0:
        method = "exact" if _is_quick_to_list(d, space) else "averaged"
    if method == "exact":
        check_listable(d)
    if space is not None:
        if method == "exact":
            found = summary_of_all(all_log_weights(space))
        else:
            untuned = partial(PlainProposer, swaps=method == "swap")
            found = sampled(space, GlmProposer if method == "averaged" else untuned, *run)
        return _restored(found, method, regression.always, None)
    data, restoration = reduce(regression)
    if method == "exact":
        found = enumerated(data, restoration.response)
    else:
        plain = partial(LinearPlainProposer, swaps=method == "swap")
        propose = partial(
            ModelProposer if method == "averaged" else plain, response=restoration.response
        )
        found = sampled(model_space(data), propose, *run)
    doubts = round_off_doubts(data, restoration.response, regression.g, found)
    found = found._replace(doubts=doubts + found.doubts)
    coefficients = restoration.coefficients(found.coefficients, found.shrinkage)
    return _restored(found, method, regression.always, coefficients)


def _is_quick_to_list(d: int, space: GlmSpace | None) -> bool:
    if space is None or not _ALWAYS_LISTED < d <= _LISTED_BY_DEFAULT:
        return d <= _LISTED_BY_DEFAULT
    return bool(2**d * space.cost(space.starts[:1]) <= _MOST_LISTING_OPERATIONS)


def _restored(
    found: Summary, method: str, always: np.ndarray, coefficients: Floats | None
) -> Posterior:
    """Put the terms that are always in among the others again."""
    optional, forced = np.flatnonzero(~always), int(always.sum())

    def by_term(values: Floats, otherwise: float) -> Floats:
        full = np.full(len(always), otherwise)
        full[optional] = values
        return full

    def whole(models: Models) -> Models:
        if not forced:
            return models
        terms = hstack([models.terms, csr_array(np.ones((len(models.weights), forced), bool))])
        terms = csr_array(terms)[:, np.argsort(np.append(optional, np.flatnonzero(always)))]
        return Models(terms.sorted_indices(), models.weights)

    return Posterior(
        method=method,
        pip=by_term(found.pip, 1.0),
        mcse=by_term(found.mcse, 0.0),
        rhat=by_term(found.rhat, 1.0 if method == "exact" else np.nan),
        coefficients=coefficients,
        sizes=np.pad(found.sizes, (forced, len(optional) + 1 - len(found.sizes))),
        sample=whole(found.sample),
        best=whole(found.best),
        steps=found.steps,
        moves=found.moves,
        doubts=tuple(
            doubt._replace(variables=tuple(optional[list(doubt.variables)].tolist()))
            for doubt in found.doubts
        ),
    )
