"""What a regression offers the engine: starts, informed flips and independence proposals.

A user's step is one flip where flips are dear, and a few where they are cheap. A step of the kernel
has dozens of flips, so it stands for many of the user's: its *stride*.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit

from blockmix._engine.adaptation.choice import Candidate
from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.survey import Survey
from blockmix._engine.core.kernel import Kernel, Record
from blockmix._engine.core.protocols import Move, Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.core.tally import SITE
from blockmix._engine.diagnostics.verdict import MIN_STEPS
from blockmix._engine.moves.exchanges import Exchanges
from blockmix._engine.moves.flips import flips_of
from blockmix._engine.moves.toggles import Toggles
from blockmix._engine.moves.windows import Windows, no_windows
from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression.algebra.paths import can_list_all, weights_on
from blockmix._targets.regression.data.reduced import products, widths
from blockmix._targets.regression.moves.independence import (
    Independence,
    fitted_proposals,
    no_proposals,
)
from blockmix._targets.regression.moves.informed import Informed, informed_from
from blockmix._targets.regression.moves.metropolis import listed_metropolis
from blockmix._targets.regression.moves.starts import hidden_modes, random_models, scattered_models
from blockmix._targets.regression.moves.summaries import Summaries
from blockmix._targets.regression.target import ModelSpace

_STEP_OPERATIONS, _MIN_STRIDE = 4000, 16
# How often informed flips go round the seats in a step: at least, beside blocks, and alone.
_MIN_SWEEPS, _MAX_SWEEPS, _LONE_SWEEPS = 0.5, 2, 8
_SHORTLIST = 1024  # Its length, where it cannot take in every term.
_MIN_TOGGLES, _MAX_TOGGLES = 4, 48
_MIN_VISITS = 8  # That each chain makes to a term, on average.
_MAX_GROWTH = 40  # The terms that a model may gain at the end of a ladder.
# For "toggle" and "swap": the proposals in a step of the kernel, and the models that are recorded.
_MIN_UPDATES, _MIN_DRAWS = 11, 512


class ModelProposer(Proposer):
    """For chains that will make at least the `fewest` of the user's steps."""

    fewest_runs, most_flip_sets, most_windows = 8, 8, 12
    window_width, largest_flip_set = 2, 24

    def __init__(self, runner: Runner, fewest: int, *, response: Floats) -> None:
        super().__init__(runner)
        assert isinstance(runner.target, ModelSpace)
        self.space, self._fewest = runner.target, fewest
        self._states: list[Positions] = []  # Of every round.
        d = len(self.space.cardinalities)
        unfitted = informed_from(weights_on(self.space, np.zeros(0, np.int64)), np.zeros(d), 0, 0)
        own = unfitted, Toggles(runner.rng.permutation(d), d), Exchanges(0)
        places = no_proposals(), no_windows(exact=True), flips_of()
        self._kernel = Kernel((*own, Summaries(len(self.space.owners)), *places))
        # Whole sweeps from random models offer every run every term, and show what to fit to.
        walkers = runner.place(scattered_models(runner, self.space, self.fewest_runs))
        self._first = runner.run(self._kernel, walkers, max(3, 256 // d), draws=1)[1]
        best = self._first.draws[self._first.log_weights.argmax(), 0]
        self._hidden, dense = hidden_modes(runner, self.space, response, best)
        self._dense = dense[np.argsort(-runner.log_weights(dense), kind="stable")[:4]]
        # Until it has been dropped once, no term is known to be certain.
        xs = np.concatenate([self._dense, self._first.draws[:, 0]])
        self._kernel = self._fitted(self._kernel, self._first, xs, surest=0.6)

    def kernel(self) -> Kernel:
        return self._kernel

    def starts(self, count: int) -> Positions:
        runner, d = self.runner, len(self.space.cardinalities)
        xs = np.concatenate([self._dense, self._dense, self._first.draws[:, 0]])
        if count <= len(xs):
            return xs
        sweep = self._kernel.idle().using(Toggles(runner.rng.permutation(d), d))
        walkers = runner.place(scattered_models(runner, self.space, count - len(xs)))
        return np.concatenate([xs, runner.run(sweep, walkers, 2)[0].positions[:, 0]])

    def refitted(self, kernel: Kernel, found: Survey) -> Kernel:
        return self._fitted(kernel, found.record, found.states)

    def candidates(self, kernel: Kernel, found: Survey, operations: float) -> Iterator[Candidate]:
        yield from super().candidates(kernel, found, operations)
        self._states.append(found.states)
        with one_blas_thread():
            move = fitted_proposals(np.concatenate(self._states))
        yield Candidate(move)
        yield from (Candidate(flips_of([one])) for one in self._hidden)
        self._hidden = []

    def finished(self, kernel: Kernel) -> Kernel:
        """Where there are no blocks to take turns with, longer paths waste less on their ends."""
        if kernel.move(Independence).updates or kernel.move(Windows).groups():
            return kernel
        spare = self._fewest / self.stride(kernel) / (3 * MIN_STEPS)
        times, informed = np.clip(spare, 1, _LONE_SWEEPS / _MAX_SWEEPS), kernel.move(Informed)
        toggles = kernel.move(Toggles)
        kernel = kernel.using(informed._replace(updates=round(informed.updates * times)))
        return kernel.using(toggles._replace(updates=round(toggles.updates * times)))

    def heated(self, kernel: Kernel, found: Survey) -> tuple[Kernel, float]:
        """Heat flattens the prior too, so models grow. They must stay affordable."""
        betas = np.append(0.8 ** np.arange(21), 0)
        odds = logit(found.means.mean(axis=0).clip(1e-300, 1 - 1e-12))
        sizes = np.array([expit(beta * odds).sum() for beta in betas])
        last = np.flatnonzero(sizes <= sizes[0] + _MAX_GROWTH)[-1]
        weights, largest = kernel.move(Informed).weights, round(sizes[: last + 1].max())
        return kernel.using(informed_from(weights, np.zeros(len(odds)), largest, 1)), betas[last]

    def stride(self, kernel: Kernel) -> int:
        flips = kernel.move(Informed).flips(self.space) + kernel.move(Toggles).updates / 4
        stride = min(kernel.operations(self.space) / _STEP_OPERATIONS, len(kernel.betas) * flips)
        return int(max(min(stride, self._fewest / (MIN_STEPS + 1)), _MIN_STRIDE))

    def _fitted(self, kernel: Kernel, record: Record, xs: Positions, surest: float = 1) -> Kernel:
        """Fit the informed flips. The other moves get the terms that those cannot take."""
        space, weights = self.space, kernel.move(Informed).weights
        sums, visits = (
            array[:, :, SITE].sum(axis=(0, 1)) for array in (record.sums, record.visits)
        )
        frequencies = xs.sum(axis=0, dtype=np.int32) / len(xs)
        pip = (frequencies + np.where(visits > 0, sums / np.maximum(visits, 1e-9), frequencies)) / 2
        space.typical[0], pip = pip[space.owners].sum(), np.clip(pip, 0, surest)
        if not (can_list_all(space) and len(weights.terms)):
            with one_blas_thread():
                weights = weights_on(space, _shortlist(space, pip))
        shrinkage = Summaries(len(space.owners)).means(record.extras)[2]
        g = space.data.prior.g or max(shrinkage / max(1 - shrinkage, 1e-15), 1.0)
        largest = int(xs.take(space.owners, axis=1).sum(axis=1, dtype=np.int32).max())
        # A short run has no time for whole sweeps of models that have many terms.
        sweeps = np.clip(self._fewest / MIN_STEPS / (2 * pip.sum() + 1), _MIN_SWEEPS, _MAX_SWEEPS)
        kernel = kernel.using(informed_from(weights._replace(g=g), pip, largest, sweeps))
        order = kernel.move(Toggles).order
        untallied = len(pip) - weights.tallied * len(weights.terms)
        count = int(np.clip(2 * untallied, _MIN_TOGGLES, _MAX_TOGGLES))
        stride = self.stride(kernel.using(Toggles(order, count)))
        count = max(count, _MIN_VISITS * untallied * stride // self._fewest)
        exchanges = Exchanges(0 if len(weights.terms) == len(pip) else _MAX_TOGGLES // 2)
        return kernel.using(Toggles(order, count)).using(exchanges)


class PlainProposer(Proposer):
    """The samplers "toggle" and "swap", by the engine's own moves, for any space of models."""

    fewest_runs, adaptive = 4, False

    def __init__(self, runner: Runner, fewest: int, *, swaps: bool) -> None:
        super().__init__(runner)
        d = len(runner.target.cardinalities)
        self.updates = min(max(_MIN_UPDATES, d // 2), fewest // _MIN_DRAWS) | 1
        exchanges = Exchanges(swaps * max(self.updates // 2, 1))
        toggles = Toggles(runner.rng.permutation(d), max(self.updates - exchanges.updates, 1))
        self.moves: tuple[Move, ...] = toggles, exchanges

    def kernel(self) -> Kernel:
        return Kernel(self.moves)

    def starts(self, count: int) -> Positions:
        return random_models(self.runner, self.fewest_runs)

    def chain_starts(self, chains: int) -> Positions:
        return random_models(self.runner, chains)

    def stride(self, kernel: Kernel) -> int:
        return self.updates


class LinearPlainProposer(PlainProposer):
    """The same for the linear model. Runs from hidden modes only show what the chains miss."""

    def __init__(self, runner: Runner, fewest: int, *, swaps: bool, response: Floats) -> None:
        super().__init__(runner, fewest, swaps=swaps)
        assert isinstance(runner.target, ModelSpace)
        self.space, self._response = runner.target, response
        if listed := listed_metropolis(self.space, swaps, fewest // _MIN_DRAWS):
            self.moves, self.updates = (listed,), listed.updates
        self.moves += (Summaries(len(self.space.owners)),)

    def starts(self, count: int) -> Positions:
        runner = self.runner
        record = runner.run(self.kernel(), runner.place(super().starts(count)), 16, draws=1)[1]
        best = record.draws[record.log_weights.argmax(), 0]
        dense = hidden_modes(runner, self.space, self._response, best)[1]
        return np.concatenate([record.draws[:, 0], dense])


def _shortlist(space: ModelSpace, pip: Floats) -> Ints:
    """All terms if they fit; or else the likeliest, and those that could stand in for them."""
    if can_list_all(space):
        return np.arange(len(pip))
    likely = np.argsort(-pip[space.owners], kind="stable")[: 2 * round(space.typical[0]) + 8]
    closeness = (
        pip[space.owners[likely]] @ products(space.data, likely, slice(len(space.owners))) ** 8
    )
    scores = (pip + closeness[space.starts[:-1]]) * (widths(space.data) == 1)
    return np.argsort(-scores, kind="stable")[:_SHORTLIST]
