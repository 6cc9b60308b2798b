"""The paper's rule, where states cannot be listed: keep blocks whose label is soon forgotten.

An exact draw within blocks erases whatever their label does not tell. Of a function f it removes
the share E Var(f | label) / Var f, which is half the mean square of the jump that it makes f take.
The rest persists in the label: it is f's term in the paper's F, and all that varies in f's tally.

So each candidate is applied once at some of a round's states. Its jumps say how fast it makes a
run forget the slow functions, and its tallies how steady it makes the estimates. Together they
foretell the estimates' variance. The rates that are chosen minimise that, times the cost of a step.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from blockmix._engine.adaptation.functions import SlowFunctions
from blockmix._engine.adaptation.survey import DRAWS, MAX_ENTRIES, Survey
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import BLOCK, SITE, slot_offsets
from blockmix._engine.diagnostics.estimates import channel_means
from blockmix._runtime.arrays import Floats
from blockmix._runtime.blas import one_blas_thread

TRIALS = 64
_ENTRIES_AT_ONCE = 1e5
_MAX_RANK = TRIALS / 8  # Jumps that span more directions than this would span all, in more trials.
_MARGIN = 1.5  # A measured gain is noisy, so a new candidate must promise this many times its cost.
_MAX_STEADYING = 300  # No tally is believed to vary less than the plain one by a larger factor.
_REQUIRED_SHARE = 0.25  # Of the cost, for the required members together.
_MIN_JOINT_GAIN = 1.1  # Of all members together. For less, the own moves are left to themselves.
_ITERATIONS = 12


class Candidate(NamedTuple):
    """A move with one member. It is `required` if it may be the only way to some states."""

    move: Any
    required: bool = False


@dataclass
class _Member:
    """A move of this `cost` that took the states `before` to those `after`."""

    move: Any
    required: bool
    cost: float
    before: Positions
    after: Positions
    steadying: Floats  # By slot: the plain tally's variance over its own, or 0 if it has none.
    rates: list[float]  # In each round so far.
    rate: float = 0.0  # From now on.


class Mixture:
    """The candidates that were chosen, to be applied beside the `base` kernel's own moves."""

    def __init__(self, runner: Runner, base: Kernel) -> None:
        self.base, self._runner = base, runner
        self._functions = SlowFunctions(runner.target.cardinalities)
        self._members: list[_Member] = []
        self._rounds: list[tuple[Positions, int]] = []  # Their draws, and the steps between those.

    def kernel(self, most_cost: float = math.inf) -> Kernel:
        """All the moves. If the chosen ones would cost more, they are applied less often."""
        cost = sum(one.cost * one.rate for one in self._members)
        kernel, scale = self.base, min(most_cost / max(cost, 1e-9), 1.0)
        for kind in dict.fromkeys(type(one.move) for one in self._members):
            members = [one for one in self._members if type(one.move) is kind]
            moves, rates = [one.move for one in members], np.array([one.rate for one in members])
            kernel = kernel.using(kind.joined(moves) if moves[1:] else moves[0], scale * rates)
        return kernel

    def choose(self, found: Survey, candidates: Iterable[Candidate]) -> None:
        """Try `candidates`, and set all rates anew."""
        runner, functions = self._runner, self._functions
        self._rounds.append((found.draws, found.thinning))
        for one in self._members:
            one.rates.append(one.rate)
        count = int(np.clip(MAX_ENTRIES / found.means.shape[1], 4, TRIALS))
        xs = found.draws.swapaxes(0, 1)[::-1].reshape(-1, found.draws.shape[2])[:count]
        (after,), (means,), (plain,) = self._applied(self.base, xs, 1)
        plain = np.where(np.isfinite(plain), plain, 0) + 1e-12
        new = list(self._tried(candidates, xs, means, plain))
        # A move that has no members to join takes the place of the one of its kind, and its record.
        heirs = {type(one.move): one for one in new if not hasattr(one.move, "joined")}
        for one in self._members:
            heirs.get(type(one.move), one).rates = one.rates
        members = [one for one in self._members if type(one.move) not in heirs] + new
        with one_blas_thread():
            functions.add(found)
            if not members:
                return
            own = _erasure(functions.values(after) - functions.values(xs))
            forecast = self._forecast(found, own, plain, members)
            fresh = np.array([not any(one.rates) for one in members])
            rates = forecast.best_rates(np.where(fresh, _MARGIN, 1.0))
        runner.budget.charge_overhead(len(members) * 10 * (len(functions.weights) + 30) ** 2)
        required = np.array([one.required for one in members])
        if required.any():
            least = _REQUIRED_SHARE * forecast.cost(rates) / forecast.costs[required].sum()
            rates[required] = np.maximum(rates[required], min(least, 1.0))
        for one, rate in zip(members, rates, strict=True):
            one.rate = float(rate)
        self._members = [one for one in members if one.rate]

    def _tried(
        self, candidates: Iterable[Candidate], xs: Positions, means: Floats, plain: Floats
    ) -> Iterator[_Member]:
        """Apply each at all of `xs`. Weight its tallies by how much steadier they are than the
        `plain` variances of the own moves' tallies, which have these `means`."""
        target = self._runner.target
        firsts = slot_offsets(target.cardinalities)[:-1]
        at_once = math.ceil(_ENTRIES_AT_ONCE / (len(xs) * len(plain)))
        for kind, alike in itertools.groupby(candidates, lambda one: type(one.move)):
            while some := list(itertools.islice(alike, at_once if hasattr(kind, "joined") else 1)):
                joined = kind.joined([one.move for one in some]) if some[1:] else some[0].move
                kernel = self.base.idle().using(joined, 1 / len(some))
                costs = np.atleast_1d(joined.operations(target, 1))
                found = zip(some, costs, *self._applied(kernel, xs, len(some)), strict=True)
                for (move, required), cost, after, own_means, variances in found:
                    # A tally that has not met a rare state only seems steady.
                    variances[own_means * (1 - own_means) <= means * (1 - means) / 2] = np.inf
                    if hasattr(move, "weighted"):
                        sums = np.add.reduceat([plain, variances + 1e-15], firsts, axis=1)
                        move = move.weighted(np.clip(sums[0] / sums[1], 1, _MAX_STEADYING))
                    steadying = np.minimum(plain / (variances + 1e-15), _MAX_STEADYING)
                    yield _Member(
                        move, required, cost, xs, after, steadying, [0.0] * len(self._rounds)
                    )

    def _applied(
        self, kernel: Kernel, xs: Positions, turns: int
    ) -> tuple[Positions, Floats, Floats]:
        """Where each of its first steps takes `xs`, and the means and variances of its tallies."""
        walkers = self._runner.place(np.repeat(xs, turns, axis=0))
        walkers.steps[:] = np.tile(np.arange(turns), len(xs))
        walkers, record = self._runner.run(kernel, walkers, 1)
        widths = np.diff(slot_offsets(self._runner.target.cardinalities))
        sums, visits = (
            (array[:, 0, SITE] + array[:, 0, BLOCK]).reshape(len(xs), 1, turns, -1)
            for array in (record.sums, record.visits)
        )
        means, terms = channel_means(sums, visits, widths)
        tallied = np.repeat(visits.any(axis=(0, 1)), widths, axis=1)
        variances = np.where(tallied, np.einsum("rbts,rbts->ts", terms, terms) / len(xs), np.inf)
        return walkers.positions.reshape(len(xs), turns, -1).swapaxes(0, 1), means, variances

    def _forecast(
        self, found: Survey, own_erasure: Floats, plain: Floats, members: Sequence[_Member]
    ) -> "_Forecast":
        functions = self._functions
        before = {id(one.before): one.before for one in members}
        values = {key: functions.values(xs) for key, xs in before.items()}
        others = [_erasure(functions.values(one.after) - values[id(one.before)]) for one in members]
        erasures = np.array([own_erasure, *others])
        rates = np.array([[1.0] * len(self._rounds), *(one.rates for one in members)])
        # Part of every jump is only the noise around a mode. So the moves that ran in a round get
        # no more credit, all together, than it bore out.
        promises, credits = erasures.diagonal(0, 1, 2), np.ones(erasures.shape[:2])
        for (draws, thinning), ran in zip(self._rounds, rates.T, strict=True):
            gaps = functions.gaps(draws) / thinning
            credits[ran > 0] *= np.minimum(gaps / (ran @ (credits * promises) + 1e-12), 1)
        erasures *= np.sqrt(credits[:, :, None] * credits[:, None])
        return _Forecast(
            weights=functions.weights / plain.sum(),
            own_gaps=np.diag(erasures[0].diagonal() + 1e-3 / (DRAWS * found.thinning)),
            erasures=erasures[1:],
            variances=plain,
            # Chance alone seldom halves a variance.
            steadying=np.maximum(np.array([one.steadying for one in members]) - 2, 0),
            own_cost=self.base.operations(self._runner.target),
            costs=np.array([one.cost for one in members]),
        )


def _erasure(jumps: Floats) -> Floats:
    """The rates of forgetting that one application adds, as a matrix on the slow functions."""
    shares = jumps.T @ jumps / (2 * len(jumps))
    typical = (shares**2).sum() / (shares.trace() + 1e-12) + 1e-12
    if shares.trace() > _MAX_RANK * typical:
        shares = np.diag(shares.diagonal())
    # To remove the share s is to forget at the rate -ln(1 - s).
    erasure: Floats = shares * -math.log1p(-min(typical, 0.95)) / typical
    return erasure


class _Forecast(NamedTuple):
    """The estimates' summed variance and the cost of a step, for any rates of the members."""

    weights: Floats  # The slow functions' shares of the variance.
    own_gaps: Floats
    erasures: Floats  # (member, function, function)
    variances: Floats  # Of each slot's tally under the target's own moves.
    steadying: Floats  # (member, slot): what a member adds to the tally's precision, relatively.
    own_cost: float
    costs: Floats

    def cost(self, rates: Floats) -> float:
        return self.own_cost + float(self.costs @ rates)

    def variance(self, rates: Floats) -> tuple[float, Floats]:
        """The tallies' variance times their autocorrelation time; and how fast its log falls with
        each rate.

        A function that is forgotten at the rate g adds about 2 / g - 2 / (g + 2) to that time.
        """
        erasures = self.erasures.reshape(len(rates), -1)
        gaps = self.own_gaps + (rates @ erasures).reshape(self.own_gaps.shape)
        slow, fast = np.linalg.inv([gaps, gaps + 2 * np.eye(len(gaps))])
        time = 1 + 2 * self.weights @ (slow - fast).diagonal()
        slopes = 2 * (slow * self.weights @ slow - fast * self.weights @ fast)
        precisions = 1 + rates @ self.steadying
        variances = self.variances / precisions
        steadied = self.steadying @ (variances / precisions) / variances.sum()
        return time * variances.sum(), erasures @ slopes.ravel() / time + steadied

    def best_rates(self, margins: Floats) -> Floats:
        """Start with all members, since of many like bottlenecks none is worth much alone."""
        rates = self._balanced(np.minimum(self.own_cost / self.costs, 1))
        variance, slopes = self.variance(rates)
        for member in np.argsort(slopes / self.costs, kind="stable"):
            others = np.where(np.arange(len(rates)) == member, 0, rates)
            without = self.variance(others)[0]
            price = (self.cost(rates) / self.cost(others)) ** margins[member]
            if without <= price * variance:
                rates, variance = others, without
        rates, none = self._balanced(rates), np.zeros(len(rates))
        loss, plain = (self.variance(some)[0] * self.cost(some) for some in (rates, none))
        return rates if _MIN_JOINT_GAIN * loss < plain else none

    def _balanced(self, rates: Floats) -> Floats:
        """At the best rates, each member's share of the gain is its share of the cost."""
        for _ in range(_ITERATIONS if rates.any() else 0):
            worth = np.maximum(self.variance(rates)[1], 0) / (self.costs / self.cost(rates))
            rates = np.minimum(rates * np.sqrt(worth), 1)
        return rates
