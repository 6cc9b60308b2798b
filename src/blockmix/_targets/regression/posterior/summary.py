"""What a method finds out about the optional terms, and how a sampler's outcome gives it."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from blockmix._engine.core.driver import Outcome
from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats, Ints
from blockmix._targets.regression.interface import Models
from blockmix._targets.regression.moves.summaries import Summaries

MAX_BEST_MODELS = 100


class Summary(NamedTuple):
    """As `Posterior`, but for the optional terms only and on the standardised scale."""

    pip: Floats
    mcse: Floats
    rhat: Floats
    sizes: Floats
    sample: Models
    best: Models
    coefficients: Floats = np.zeros(0)  # Only the Gaussian family has these,
    shrinkage: float = np.nan  # and this mean of g / (1 + g).
    steps: int = 0
    moves: tuple[MoveReport, ...] = ()
    doubts: tuple[Doubt, ...] = ()


def summarize(outcome: Outcome, steps: int) -> Summary:
    """Pool the chains."""
    record, (pip, mcse, rhat) = outcome.record, outcome.estimates[:3]
    if summaries := outcome.kernel.move(Summaries):
        coefficients, sizes, shrinkage = summaries.means(record.extras)
    else:
        coefficients, shrinkage = np.zeros(0), np.nan
        sizes = np.bincount(record.draws.sum(axis=2, dtype=int).ravel()) / record.log_weights.size
    packed = np.packbits(record.draws, axis=2).reshape(record.log_weights.size, -1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, which, counts = np.unique(keys, True, True, True)
    order = np.argsort(-counts, kind="stable")
    best, probabilities = _best_models(record.log_weights.ravel()[firsts], which)
    return Summary(
        pip=pip,
        mcse=mcse,
        rhat=rhat,
        coefficients=coefficients,
        shrinkage=shrinkage,
        sizes=sizes[: len(pip) + 1],
        sample=Models(_sparse(packed[firsts[order]], len(pip)), counts[order] / len(which)),
        best=Models(_sparse(packed[firsts[best]], len(pip)), probabilities),
        steps=steps,
        moves=outcome.moves,
        doubts=outcome.doubts,
    )


def _sparse(packed: np.ndarray, d: int) -> csr_array:
    """Unpack rows of bits, without ever holding them all."""
    rows, places = np.nonzero(packed)
    entries, bits = np.nonzero(np.unpackbits(packed[rows, places][:, None], axis=1))
    starts = np.searchsorted(rows[entries], np.arange(len(packed) + 1))
    marks = np.ones(len(bits), bool)
    return csr_array((marks, 8 * places[entries] + bits, starts), shape=(len(packed), d))


def _best_models(log_weights: Floats, which: Ints) -> tuple[Ints, Floats]:
    """The best of the distinct models, and their probabilities. Record i holds model `which[i]`.

    Their ratios are exact, so only the normalising constant is estimated: by the share of each
    half of the records that falls among the models of the other half (George and McCulloch, 1997).
    It is NaN if the halves have no model in common.
    """
    masses = np.exp(log_weights - log_weights.max())
    early = np.arange(len(which)) < len(which) // 2
    recaptured = exposed = 0.0
    for marking in (early, ~early):
        marked = np.bincount(which[marking], minlength=len(masses)) > 0
        recaptured += np.count_nonzero(~marking & marked[which])
        exposed += masses[marked].sum() * np.count_nonzero(~marking)
    scale = min(recaptured / exposed, 1 / masses.sum()) if recaptured and exposed else np.nan
    best = np.argsort(-masses, kind="stable")[:MAX_BEST_MODELS]
    best = best[masses[best] > 0]
    return best, masses[best] * scale
