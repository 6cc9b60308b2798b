"""Informed flips for a target whose evaluations are dear.

A random member is dropped, or none, which leaves the *base*. The block is the base and every model
with one term more. Score statistics approximate all of their weights from the base's fit alone.
They serve as proposals, so that only the models that are proposed need fits of their own.
"""

import math
from typing import Any, NamedTuple

from blockmix._engine.core.dispatch import either_way
from blockmix._engine.core.protocols import Turn, commit, normalize, share_of
from blockmix._engine.core.randomness import below, chance, search
from blockmix._engine.core.tally import BLOCK
from blockmix._runtime.arrays import Floats
from blockmix._runtime.jit import hot
from blockmix._targets.regression.data.standardized import SINGULAR
from blockmix._targets.regression.glm.newton import HEIGHT, RESIDUAL, WEIGHT, dot, orthonormalize
from blockmix._targets.regression.glm.target import GlmSpace, State, refit, weigh

# A score can be far off. So this share of the proposals follows a flatter law, in which no term
# counts for more than 1, or for less than 1 / terms.
_FLAT_SHARE = 0.1
_LEAST_GAIN = 0.1  # In log likelihood, for scores to be worth finding.
_SCORING_PER_PROPOSAL, _MOST_PROPOSALS = 6, 256  # The first is counted in fits.
_MOST_BLOCKS = 12  # A step that tries most members shows the engine what these flips can do.


class InformedFlips(NamedTuple):
    """So many Metropolis-Hastings `proposals` in each of so many `blocks`."""

    proposals: int
    blocks: int

    @property
    def kind(self) -> str:
        return "informed flips"

    def operations(self, target: GlmSpace, rungs: int) -> float:
        fits = (1 + self.proposals) * target.cost(target.starts[:1])
        return rungs * self.blocks * (fits + _scoring_cost(target))

    def room(self, target: GlmSpace) -> int:
        return 2 * len(target.starts) + 1

    def apply(self, target: Any, state: State, turn: Turn) -> tuple[int, int]:
        changed = 0
        for _ in range(self.blocks):
            changed += _update(target, state, turn, self.proposals)
        return self.blocks, changed


def informed_flips(space: GlmSpace, most: int) -> InformedFlips:
    """With the more proposals, the dearer the scores are; and with about `most` fits at most."""
    fits = _scoring_cost(space) / space.cost(space.starts[:1])
    proposals = int(min(2 + fits / _SCORING_PER_PROPOSAL, _MOST_PROPOSALS))
    return InformedFlips(proposals, max(min(most // (1 + proposals), _MOST_BLOCKS), 1))


def _scoring_cost(space: GlmSpace) -> float:
    """The operations in scoring every term."""
    return len(space.owners) * (20 + (space.width() + 2) * (4 + len(space.data.y) / 16))


@either_way
def _update(space: GlmSpace, state: State, turn: Turn, proposals: int) -> bool:
    """Move within a random block, and say if the model changed. Of d terms, choice d is none."""
    d, size, term = len(state.x), 0, turn.variables[:1]
    for t in range(d):
        turn.values[size], size = t, size + state.x[t]
    place = below(turn.source, size + 1)
    here = first = term[0] = turn.values[place] if place < size else d
    height = state.current[0]
    if here < d:
        commit(space, state, term, term, 0.0)
        size -= 1
    law, bounds = turn.scratch[: d + 1], turn.scratch[d + 1 : 2 * d + 3]
    count = proposals if _fill_law(space, state, size, turn.beta, law, bounds) else 1
    for _ in range(count):
        there = term[0] = search(turn.source, bounds)
        new = weigh(space, state, term[: int(there < d)])
        # A model leads to each of its bases with the chance 1 / (its size + 1).
        ratio = law[here] / law[there] * (size + 1 + (here < d)) / (size + 1 + (there < d))
        gain = turn.beta * (new - height) + math.log(ratio) if new > -math.inf else new
        for t, share in ((here, share_of(-gain, 1.0)), (there, share_of(gain, 1.0))):
            if turn.rung == 0 and t < d:
                turn.tally.sums[BLOCK, t] += share / count
        if chance(turn.source, math.exp(min(gain, 0.0)), 1.0):
            here, height = there, new
    for t in range(d if turn.rung == 0 else 0):
        turn.tally.sums[BLOCK, t] += state.x[t]
        turn.tally.visits[BLOCK, t] += 1
    if here < d:
        term[0] = here
        commit(space, state, term, term, 0.0)
    return bool(here != first)


@hot
def _fill_law(
    space: GlmSpace, state: State, size: int, beta: float, law: Floats, bounds: Floats
) -> bool:
    """Write the law of the choices, and its running sums, for a base of `size` terms.

    Say whether the base leaves any likelihood to gain. If not, no term is scored.
    """
    k, d, fit = refit(space, state), len(state.x), state.fit
    orthonormalize(space.data, fit, k)
    weights, residuals, pearson, total = fit.rows[WEIGHT], fit.rows[RESIDUAL], 0.0, 0.0
    for i in range(len(weights)):
        pearson += residuals[i] ** 2 / max(weights[i], SINGULAR)
        for a in range(k):
            fit.basis[a, i] *= weights[i]
    # Near separation the scores understate the gains, by about the residuals' dispersion.
    scale = max(len(weights) / max(pearson, 1.0), 1.0) / 2
    most = -fit.numbers[HEIGHT] - math.log(weights.sum()) / 2 if space.data.binomial else math.inf
    # Roughly, a column costs what it does under the prior's likeliest g.
    penalty = space.law_of_g.log_sizes[space.law_of_g.log_masses.argmax()] / 2
    for t in range(d):
        gain, first, end = 0.0, space.starts[t], space.starts[t + 1 - state.x[t]]
        for j in range(first, end if most > _LEAST_GAIN else first):
            column, score, information = space.data.columns[j], 0.0, 0.0
            for i in range(len(column)):
                score += column[i] * residuals[i]
                information += column[i] ** 2 * weights[i]
            for a in range(k):
                information -= dot(column, fit.basis[a]) ** 2
            gain += scale * score**2 / information if information > SINGULAR else 0.0
        law[t] = -math.inf if state.x[t] else space.by_size[size + 1] - space.by_size[size]
        law[t] += space.by_term[t] + min(gain, most) - penalty * (end - first)
    law[d] = bounds[0] = 0.0
    for t in range(d + 1):
        bounds[t + 1] = share_of(law[t], beta) + (law[t] > -math.inf) / d
        total += bounds[t + 1]
    normalize(law, beta, law)
    for t in range(d + 1):
        law[t] = (1 - _FLAT_SHARE) * law[t] + _FLAT_SHARE * bounds[t + 1] / total
        bounds[t + 1] = bounds[t] + law[t]
    return bool(most > _LEAST_GAIN)
