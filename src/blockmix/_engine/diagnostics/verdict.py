"""Reasons not to trust a run."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.core.kernel import Record
from blockmix._engine.diagnostics.convergence import ends, split_rhat
from blockmix._engine.diagnostics.estimates import Estimates
from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Floats, Ints

DISAGREE = "The chains disagree on"
_UNTRUSTED = "so neither the estimates nor their standard errors can be trusted. Run for longer."
_RHAT_LIMIT = 1.05
_LOG_WEIGHT_RHAT_LIMIT = 1.2
_NEGLIGIBLE_LOG_WEIGHT = 1e-3
_FEWEST_DRAWS = 32
_FEWEST_ROUND_TRIPS = 5


class Doubt(NamedTuple):
    """A failed diagnostic. `template` has ``{variables}`` where it names them."""

    template: str
    variables: tuple[int, ...] = ()

    def worded(self, names: Sequence[Any], noun: str) -> str:
        """The warning, in the user's names for the variables, each of which is a `noun`."""
        plural = "s" * (len(self.variables) > 1)
        named = listed([names[j] for j in self.variables])
        return self.template.replace("{variables}", f"{noun}{plural} {named}")


def chain_doubts(
    record: Record, estimates: Estimates, variables: Ints, precision: float | None
) -> tuple[Doubt, ...]:
    """What the kept chains themselves show to be wrong. `variables` owns each slot."""
    doubts = disagreement(estimates.rhat, variables) or _hidden_disagreement(record)
    trips = record.round_trips.min()
    if record.rejections.shape[1] > 1 and trips < _FEWEST_ROUND_TRIPS:
        doubts += (
            Doubt(
                f"Tempering carried only {trips} states of one chain from the highest temperature "
                "to the target, so the modes may have the wrong weights. Run for longer."
            ),
        )
    if precision is not None and not estimates.errors.max() < precision:
        doubts += (
            Doubt(
                f"Sampling stopped before it reached precision={precision:g}: the standard error "
                f"is up to {estimates.errors.max():.2g}, for {{variables}}. Run for longer, or "
                "ask for less precision.",
                _worst(estimates.errors, variables, math.nextafter(precision, 0)),
            ),
        )
    return doubts


def disagreement(rhat: Floats, variables: Ints) -> tuple[Doubt, ...]:
    """Name the variables on which the chains disagree, the worst first."""
    if not (worst := _worst(rhat, variables, _RHAT_LIMIT)):
        return ()
    figure = f"R-hat up to {np.nanmax(rhat):.2f}"
    return (Doubt(f"{DISAGREE} {{variables}} ({figure}), {_UNTRUSTED}", worst),)


def _hidden_disagreement(record: Record) -> tuple[Doubt, ...]:
    """A symmetry can make every marginal agree while the chains sit in different modes."""
    halves = np.concatenate(ends(record.log_weights))
    if halves.shape[1] < _FEWEST_DRAWS or np.ptp(halves) < _NEGLIGIBLE_LOG_WEIGHT:
        return ()
    rhat = split_rhat(halves.mean(axis=1), halves.var(axis=1), halves.shape[1])
    if not rhat > _LOG_WEIGHT_RHAT_LIMIT:
        return ()
    return (Doubt(f"{DISAGREE} the log weight (R-hat {rhat:.2f}), {_UNTRUSTED}"),)


def _worst(values: Floats, variables: Ints, limit: float) -> tuple[int, ...]:
    over = np.flatnonzero(values > limit)
    return tuple(dict.fromkeys(variables[over[np.argsort(-values[over], kind="stable")]].tolist()))
