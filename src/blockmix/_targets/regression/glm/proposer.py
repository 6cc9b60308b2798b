"""What a generalised linear model offers the engine."""

from blockmix._engine.adaptation.proposer import Proposer
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import MIN_STEPS
from blockmix._engine.moves.flips import flips_of
from blockmix._engine.moves.windows import no_windows
from blockmix._targets.regression.glm.informed import informed_flips
from blockmix._targets.regression.glm.target import GlmSpace
from blockmix._targets.regression.moves.starts import random_models


class GlmProposer(Proposer):
    """For chains that will make at least the `fewest` of the user's steps, each a proposal."""

    fewest_runs, most_flip_sets, window_width = 8, 12, 2

    def __init__(self, runner: Runner, fewest: int) -> None:
        super().__init__(runner)
        assert isinstance(runner.target, GlmSpace)
        self._flips, self._fewest = informed_flips(runner.target), fewest

    def kernel(self) -> Kernel:
        return Kernel((self._flips, no_windows(exact=True), flips_of()))

    def starts(self, count: int) -> Positions:
        return random_models(self.runner, count)

    def stride(self, kernel: Kernel) -> int:
        return max(min(1 + self._flips.proposals, self._fewest // MIN_STEPS), 1)
