"""What a comparison means, in plain words."""

import math

from blockmix._listed.kernels.comparison import TV_STEP, Comparison, Mixing
from blockmix._listed.kernels.total_variation import TotalVariation
from blockmix._listed.partition.objectives import Relaxation
from blockmix._report.mixing import iterations, objective_hint, two_step_remark
from blockmix._runtime.display import rounded_down, rounded_up

_NOTICEABLE = 1.1  # Relaxation times closer than this ratio count as the same.
_LOPSIDED = 0.9
_ROUND_OFF = 1e-9


def verdict(comparison: Comparison) -> list[str]:
    """Paragraphs, the headline first."""
    paragraphs = [
        _headline(comparison),
        " ".join([_distances(comparison), *two_step_remark(comparison)]),
        " ".join([_against_random(comparison), *objective_hint(comparison)]),
        _optimality(comparison),
    ]
    if (heaviest := comparison.best.masses[0]) > _LOPSIDED and not comparison.best._size:
        paragraphs.append(
            f"One block holds {heaviest:.1%} of the mass, so drawing from it is nearly the "
            "original sampling problem."
        )
    paragraphs.append(
        "All this is per iteration, not per second: an averaged step also needs a draw from "
        "the stationary distribution within a block."
    )
    return paragraphs


def distance(found: TotalVariation) -> str:
    """The distance at the time of comparison."""
    return found._text(TV_STEP)


def _faster(first: Mixing, second: Mixing) -> bool:
    return _NOTICEABLE * first.relaxation_time < second.relaxation_time


def _headline(comparison: Comparison) -> str:
    chain, best = comparison.chain_mixing, comparison.best_mixing
    before, after = iterations(chain.relaxation_time), iterations(best.relaxation_time)
    subject = f"Averaging within these {len(comparison.best.masses):,} blocks"
    if math.isinf(best.relaxation_time):
        return f"{subject} gives a kernel that never settles: its relaxation time is infinite."
    if math.isinf(chain.relaxation_time):
        return f"The chain alone never settles. {subject} gives it a relaxation time of {after}."
    change = f"the relaxation time goes from {before} to {after} iterations"
    if _faster(best, chain):
        gain = iterations(chain.relaxation_time / best.relaxation_time)
        return f"{subject} mixes about {gain} times as fast per iteration: {change}."
    return f"{subject} {'slows the chain' if _faster(chain, best) else 'changes little'}: {change}."


def _distances(comparison: Comparison) -> str:
    return (
        f"After {TV_STEP} steps from the worst start, the distance from stationarity is "
        f"{distance(comparison.best_mixing.distance)} with these blocks and "
        f"{distance(comparison.chain_mixing.distance)} without (total variation, from 0 to 1)."
    )


def _against_random(comparison: Comparison) -> str:
    best, random = comparison.best_mixing, comparison.random_mixing
    if _faster(best, random):
        outcome = "mixes more slowly"
    elif _faster(random, best):
        outcome = "mixes faster than these blocks"
    elif _faster(best, comparison.chain_mixing):
        outcome = "mixes about as fast, so the gain owes little to the choice of blocks"
    else:
        outcome = "does about the same"
    text = (
        f"The best of 16 random partitions {outcome}: its relaxation time is "
        f"{iterations(random.relaxation_time)}."
    )
    if isinstance(comparison.objective, Relaxation):
        return text
    ours, theirs = comparison.best.value, comparison.random.value
    text += (
        f" Its objective {comparison.objective._symbol} is {theirs:.6g}, against {ours:.6g} here "
        "(lower is better)."
    )
    if _faster(random, best) and ours < theirs:
        text += " A lower objective does not always mean faster mixing."
    return text


def _optimality(comparison: Comparison) -> str:
    best, bound = comparison.best, comparison.lower_bound
    rivals = best._rivals
    symbol = comparison.objective._symbol
    if best.value - bound <= _ROUND_OFF * max(bound, 1):
        return (
            f"These blocks are proven optimal, up to round-off: no {rivals} has a lower {symbol}."
        )
    if bound <= _ROUND_OFF:
        return (
            f"The proven lower bound on {symbol} is about 0, so a much better partition may exist."
        )
    claim = f"It is proven that no {rivals} has {symbol} below {rounded_down(bound, 6)}"
    if isinstance(comparison.objective, Relaxation) and bound <= 1 + _ROUND_OFF:
        claim = "No relaxation time is below 1"
    if math.isinf(best.value):
        return f"{claim}."
    excess = rounded_up(best.value - bound, 3)
    return f"{claim}, so these blocks are at most {excess} above the optimum."
