"""What a black-box density offers the engine, which is little but what random states show."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba.extending import is_jitted

from blockmix._engine.adaptation.choice import Candidate
from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.survey import DRAWS, Survey, survey
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt, Fault
from blockmix._engine.moves.exchanges import Exchanges
from blockmix._engine.moves.flips import flips_of
from blockmix._engine.moves.sites import all_sites
from blockmix._engine.moves.windows import no_windows, windows_of
from blockmix._targets.density.sites import PythonSites
from blockmix._targets.density.support import bridges, pinned
from blockmix._targets.density.target import BitDensity, Density

# A restricted support counts as searched once so many random states with mass are known.
_INDEPENDENT_STARTS = 64
_SEARCH_SHARE, _MAX_SEARCH_ENTRIES = 0.25, 3e7  # Of the run's evaluations; and states times d.
_UNSEARCHED = Doubt(
    "Hardly any random state has mass, so the support was explored only from the start. If it is "
    "in pieces that no move joins, as constraints on several totals can leave it, the estimates "
    "describe only those that were started in. Start the chains in as many pieces as you know of.",
    fault=Fault.SUPPORT,
)


class Options(NamedTuple):
    """The checked arguments of a sampler."""

    steps: int
    starts: Positions  # One for each chain.
    starts_given: bool
    windows: list[tuple[int, ...]] | None = None
    exact: bool = False  # Whether windows are drawn exactly.

    def evaluations(self, target: Density) -> float:
        """How many the kept chains make, at the least."""
        return float(self.steps * len(self.starts) * (target.cardinalities - 1).sum())


class DensityProposer(Proposer):
    """If the user names windows, they and single sites are the whole kernel."""

    def __init__(self, runner: Runner, options: Options) -> None:
        super().__init__(runner)
        assert isinstance(runner.target, Density)
        self.target, self._options, self.adaptive = runner.target, options, options.windows is None
        self.failure: Exception | None = None  # The first at a state that was only probed.
        sites = all_sites(self.target)
        if isinstance(self.target, BitDensity) and not is_jitted(self.target.function):
            sites = PythonSites(*sites)
        self._kernel = Kernel((sites, no_windows(options.exact), flips_of(), Exchanges(0)))
        if options.windows:
            xs = survey(runner, self._kernel, runner.place(self.starts(32)), 2 * DRAWS).states
            sizes = self.target.cardinalities
            named = windows_of(options.windows, xs, sizes, options.exact, runner.rng)
            self._kernel = self._kernel.using(named)

    def kernel(self) -> Kernel:
        return self._kernel

    def starts(self, count: int) -> Positions:
        given, xs = self._options.starts, self._with_mass(self.random_states(count))
        if len(xs) < count // 2:
            d, count, tried = given.shape[1], _INDEPENDENT_STARTS, count
            most = min(
                _SEARCH_SHARE * self._options.evaluations(self.target), _MAX_SEARCH_ENTRIES / d
            )
            while len(xs) < count and tried < most and not self.failure:
                more = self._with_mass(self.random_states(tried))
                xs, tried = np.concatenate([xs, more]), 2 * tried
            self.doubts = (_UNSEARCHED,) * (len(xs) < count)
            xs = xs[self.runner.rng.permutation(len(xs))[:count]]
        first = given[: count // 4] if self._options.starts_given else given[:0]
        rest = given[np.arange(max(count - len(xs) - len(first), 0)) % len(given)]
        return self.quenched(np.concatenate([first, rest, xs]))

    def candidates(self, kernel: Kernel, found: Survey, operations: float) -> Iterator[Candidate]:
        yield from super().candidates(kernel, found, operations)
        cardinalities = self.target.cardinalities
        if len(found.modes.variances) and len(cardinalities) > 1:
            yield Candidate(Exchanges(len(cardinalities), bool(cardinalities.max() > 2)))
        for one in bridges(self.runner, found.draws[:, -1], pinned(self.runner, found.draws)):
            yield Candidate(flips_of([one]), required=True)

    def chain_starts(self, chains: int) -> Positions | None:
        return self._options.starts if self._options.starts_given or not self.adaptive else None

    def _with_mass(self, xs: Positions) -> Positions:
        """A density need not be defined at random states that no chain would come near."""
        try:
            return xs[self.runner.log_weights(xs) > -math.inf]
        except Exception as error:
            self.failure = self.failure or error
            halves = np.array_split(xs, 2) if len(xs) > 1 else []
            return np.concatenate([xs[:0], *map(self._with_mass, halves)])
