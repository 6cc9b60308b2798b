"""The one verdict: every reason not to trust what the kept chains found.

The standard is that of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

import enum
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from blockmix._engine.core.kernel import Record
from blockmix._engine.diagnostics.convergence import ends, split_rhat
from blockmix._engine.diagnostics.estimates import Estimates
from blockmix._listed.chain.names import listed
from blockmix._runtime.arrays import Floats, Ints

_MAX_RHAT, MIN_ESS = 1.01, 400
MIN_STEPS = 100  # Of each chain.
_MIN_ROUND_TRIPS = 5
_LEVEL = 0.05  # The chance of a false alarm that is shared among the variables.
# Batch means and log weights are far fewer than the steps, so their R-hat is noisier.
_MAX_COARSE_RHAT, _MIN_COARSE_LENGTH = 1.2, 16
_NEGLIGIBLE = 1e-3  # A standard error, or a range of log weights.


class Fault(enum.Enum):
    """What a doubt is about, the gravest first. The value is a headline."""

    MISSED_MODE = "a mode was missed, so the estimates may be far off"
    SUPPORT = "part of the support may be out of reach, so the estimates may be far off"
    DISAGREEMENT = "the chains disagree, so the estimates may be off by more than their errors"
    UNRELIABLE = "the estimates may be off by more than their standard errors"
    TOO_SHORT = "too little was run to judge the estimates or their errors"
    IMPRECISE = "too imprecise; the standard errors hold, but are larger than was asked for"


class Doubt(NamedTuple):
    """A failed diagnostic. `template` has ``{variables}`` where it names them."""

    template: str
    variables: tuple[int, ...] = ()
    fault: Fault = Fault.UNRELIABLE

    def worded(self, names: Sequence[Any], noun: str) -> str:
        """The warning, in the user's names for the variables, each of which is a `noun`."""
        plural = "s" * (len(self.variables) > 1)
        named = listed([names[j] for j in self.variables])
        return self.template.replace("{variables}", f"{noun}{plural} {named}")


def headline(doubts: Sequence[Doubt]) -> str:
    """The verdict on a sampled run, in one line."""
    faults = [fault for fault in Fault if any(doubt.fault is fault for doubt in doubts)]
    if not faults:
        return "converged: sampled, and every diagnostic passed"
    return f"NOT converged: {faults[0].value}"


ONE_CHAIN = Doubt(
    "One chain has nothing to be compared with, so it cannot show that it converged. Run four.",
    fault=Fault.TOO_SHORT,
)


def chain_doubts(
    record: Record, steps: int, estimates: Estimates, variables: Ints, precision: float | None
) -> tuple[Doubt, ...]:
    """The doubts that longer chains might dispel. `variables` owns each slot."""
    chains, doubts = len(record.sums), []
    allowance = _allowance(2 * chains, int((estimates.errors > _NEGLIGIBLE).sum()))
    if steps < MIN_STEPS:
        template = (
            f"Each chain made only {steps} sweeps of its moves, and {MIN_STEPS} are needed to "
            "judge it. Run for longer."
        )
        doubts.append(Doubt(template, fault=Fault.TOO_SHORT))
    if found := _disagreement(record, estimates, variables, allowance):
        doubts.append(found)
    elif few := _worst(-estimates.ess, variables, -MIN_ESS / allowance):
        template = (
            f"The chains hold as few as {np.nanmin(estimates.ess):.0f} effective draws of "
            "{variables}, too few to trust the standard errors. Run for longer."
        )
        doubts.append(Doubt(template, few, Fault.TOO_SHORT))
    if record.rejections.shape[1] > 1 and (trips := record.round_trips.min()) < _MIN_ROUND_TRIPS:
        template = (
            f"Tempering carried only {trips} states of one chain from the highest temperature to "
            "the target, so the modes may have the wrong weights. Run for longer."
        )
        doubts.append(Doubt(template))
    return (*doubts, *imprecision(estimates.errors, variables, precision))


def imprecision(errors: Floats, variables: Ints, precision: float | None) -> tuple[Doubt, ...]:
    """Name the variables whose errors are not below `precision`."""
    if precision is None or errors.max() < precision:
        return ()
    template = (
        f"Sampling stopped before it reached precision={precision:g}: the standard error is up to "
        f"{errors.max():.2g}, for {{variables}}. Run for longer, or ask for less precision."
    )
    worst = _worst(errors, variables, math.nextafter(precision, 0))
    return (Doubt(template, worst, Fault.IMPRECISE),)


def _allowance(halves: int, tested: int) -> float:
    """By what factor chance alone makes the largest of so many variances exceed a single one."""
    return float(chdtri(halves - 1, _LEVEL / max(tested, 1)) / chdtri(halves - 1, _LEVEL))


def _disagreement(
    record: Record, estimates: Estimates, variables: Ints, allowance: float
) -> Doubt | None:
    def limit(rhat: float) -> float:
        return math.sqrt(1 + allowance * (rhat**2 - 1))

    def doubt(subject: str, worst: tuple[int, ...] = ()) -> Doubt:
        template = (
            f"The chains disagree on {subject}, so neither the estimates nor their standard "
            "errors can be trusted. Run for longer; if they still do, they are in different modes."
        )
        return Doubt(template, worst, Fault.DISAGREEMENT)

    if worst := _worst(estimates.rhat, variables, limit(_MAX_RHAT)):
        return doubt(f"{{variables}} (R-hat up to {np.nanmax(estimates.rhat):.3f})", worst)
    # Chains that are stuck close together pass that test, and their mean is still arbitrary.
    coarse = np.where(estimates.errors > _NEGLIGIBLE, estimates.batch_rhat, 1)
    worst = _worst(coarse, variables, limit(_MAX_COARSE_RHAT))
    if worst and record.sums.shape[1] >= 2 * _MIN_COARSE_LENGTH:
        return doubt("{variables} (by little, but throughout)", worst)
    # A symmetry can make every marginal agree while the chains sit in different modes.
    halves = np.concatenate(ends(record.log_weights))
    if halves.shape[1] < _MIN_COARSE_LENGTH or np.ptp(halves) < _NEGLIGIBLE:
        return None
    rhat = split_rhat(halves.mean(axis=1), halves.var(axis=1), halves.shape[1])
    return doubt(f"the log weight (R-hat {rhat:.2f})") if rhat > _MAX_COARSE_RHAT else None


def _worst(values: Floats, variables: Ints, limit: float) -> tuple[int, ...]:
    over = np.flatnonzero(values > limit)
    return tuple(dict.fromkeys(variables[over[np.argsort(-values[over], kind="stable")]].tolist()))
