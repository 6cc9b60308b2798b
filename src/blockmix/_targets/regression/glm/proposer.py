"""What a generalised linear model offers the engine."""

from scipy.special import logit

from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.adaptation.survey import Survey
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import MIN_STEPS
from blockmix._engine.moves.flips import flips_of
from blockmix._engine.moves.windows import no_windows
from blockmix._targets.regression.glm.informed import InformedFlips, informed_flips
from blockmix._targets.regression.glm.target import GlmSpace
from blockmix._targets.regression.moves.starts import random_models

_MAX_GROWTH = 20  # The terms that a model may gain at the end of a ladder.


class GlmProposer(Proposer):
    """For chains that will make at least the `fewest` of the user's steps, each about a fit."""

    fewest_runs, most_flip_sets, most_windows, window_width = 8, 8, 12, 2

    def __init__(self, runner: Runner, fewest: int) -> None:
        super().__init__(runner)
        assert isinstance(runner.target, GlmSpace)
        self._space, self._longest = runner.target, fewest // (MIN_STEPS + 1)

    def kernel(self) -> Kernel:
        flips = informed_flips(self._space, self._longest)
        return Kernel((flips, no_windows(exact=True), flips_of()))

    def starts(self, count: int) -> Positions:
        return random_models(self.runner, count)

    def refitted(self, kernel: Kernel, found: Survey) -> Kernel:
        self._space.typical[0] = found.means.mean(axis=0)[self._space.owners].sum()
        return kernel.using(informed_flips(self._space, self._longest))

    def heated(self, kernel: Kernel, found: Survey) -> tuple[Kernel, float]:
        """Heat flattens the prior too, so models grow. Where that soon gets dear, none is used."""
        size, d = found.means.sum(axis=1).mean() + 1, found.means.shape[1]
        if size + _MAX_GROWTH >= d / 2:
            return kernel, 0.0
        hottest = float(logit((size + _MAX_GROWTH) / d) / logit(size / d))
        return kernel, hottest if hottest < 0.5 else 1.0  # Less heat would not halve a barrier.

    def stride(self, kernel: Kernel) -> int:
        flips = kernel.move(InformedFlips)
        fits = flips.blocks * (1 + flips.proposals) / flips.operations(self._space, 1)
        return max(min(round(fits * kernel.operations(self._space)), self._longest), 1)
