"""Whether the data fit so closely that round-off decides between the models."""

import numpy as np

from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression.data.reduced import Reduced, owners
from blockmix._targets.regression.posterior.evidence import shrinkage
from blockmix._targets.regression.posterior.summary import Summary

_ROUND_OFF = 1e-16  # In 1 - R^2.
_TOLERANCE = 0.01  # In a log weight.


def round_off_doubts(
    data: Reduced, response: Floats, g: float | str, found: Summary
) -> tuple[Doubt, ...]:
    """A log weight has the term rows / 2 times log(1 / g + 1 - R^2), so that sum must be known.

    The best model decides, since one early visit to a poor model would swamp a mean of 1 / g.
    """
    least = len(response) * _ROUND_OFF / _TOLERANCE
    if not len(data.by_term) or (data.prior.g and 1 / data.prior.g > least):
        return ()
    terms = found.best.terms[[0]].indices
    members = data.columns[np.flatnonzero(np.isin(owners(data), terms)), : len(response)]
    with one_blas_thread():
        residual = response - np.linalg.lstsq(members.T, response)[0] @ members
    if (unexplained := residual @ residual) > least:
        return ()
    values, weights = shrinkage(g, data.prior.rows, data.forced + len(members), unexplained)
    if (1 - values) @ weights + unexplained > least:
        return ()
    return (
        Doubt(
            "The predictors fit the response exactly or nearly so, and g is so large that "
            "round-off may decide between the models. Leave out any column that the response was "
            "computed from, or leave g at its default."
        ),
    )
