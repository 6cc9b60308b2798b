"""What a target offers the engine. It only proposes: the engine makes every choice."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from blockmix._engine.adaptation.candidates import flip_candidates, window_candidates
from blockmix._engine.adaptation.choice import TRIALS, Candidate
from blockmix._engine.adaptation.survey import DRAWS, Survey
from blockmix._engine.core.budget import ENTRY_OPERATIONS, OutOfTimeError
from blockmix._engine.core.kernel import Kernel
from blockmix._engine.core.protocols import Positions
from blockmix._engine.core.runner import Runner
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._engine.moves.flips import Flips, flips_of
from blockmix._engine.moves.sites import all_sites
from blockmix._engine.moves.windows import WIDTH, Windows, no_windows, windows_of
from blockmix._runtime.blas import one_blas_thread

_QUENCHES, _QUENCH_BETA = 4, 8.0


class Proposer:
    """These defaults suit any target with mass at all its states. Override what you know better."""

    fewest_runs = 32  # From scattered starts.
    most_flip_sets, most_windows = 64, 2**20  # To offer in a round.
    window_width, largest_flip_set = WIDTH, 2**62
    adaptive = True  # If not, the `kernel` is kept as it is, and never tempered.
    heat_first = True  # Whether a rugged law may be tempered before plain chains have failed.
    doubts: tuple[Doubt, ...] = ()  # Those that the search for starts raised.

    def __init__(self, runner: Runner) -> None:
        self.runner = runner

    def kernel(self) -> Kernel:
        """The target's own moves, with an empty place for each kind of candidate."""
        return Kernel((all_sites(self.runner.target), no_windows(exact=False), flips_of()))

    def starts(self, count: int) -> Positions:
        """About so many states with mass, which are independent and far apart."""
        return self.quenched(self.random_states(count))

    def random_states(self, count: int) -> Positions:
        """Half are uniform. The others lean to one value each, the first two of them wholly."""
        cardinalities, rng, leaning = self.runner.target.cardinalities, self.runner.rng, count // 2
        xs = (rng.random((count, len(cardinalities))) * cardinalities).astype(np.int32)
        strengths = np.where(np.arange(leaning) < 2, 1, rng.random(leaning))[:, None]
        values = np.minimum.outer(np.arange(leaning) % cardinalities.max(), cardinalities - 1)
        xs[:leaning] = np.where(rng.random(values.shape) < strengths, values, xs[:leaning])
        return xs

    def quenched(self, xs: Positions) -> Positions:
        """Cool a few of these states at once, since no random one leads to an ordered phase."""
        runner, count = self.runner, min(_QUENCHES, len(xs) // 4)
        with np.errstate(over="ignore"):
            cold = self.kernel().tempered(runner.target, np.array([_QUENCH_BETA]))
        if count:
            with suppress(OutOfTimeError):
                xs[-count:] = runner.run(cold, runner.place(xs[-count:]), DRAWS)[0].positions[:, 0]
        return xs

    def refitted(self, kernel: Kernel, found: Survey) -> Kernel:
        """The target's own moves, fitted to a round."""
        return kernel

    def candidates(self, kernel: Kernel, found: Survey, operations: float) -> Iterator[Candidate]:
        """Moves that `kernel` lacks and that might help. Planning may take so many `operations`."""
        cardinalities, xs = self.runner.target.cardinalities, found.states
        flips, windows = kernel.move(Flips), kernel.move(Windows)
        # Where nothing is slow, only an exact draw can pay, by its tally.
        exact = bool(windows and windows.blocks.shape[2])
        trial = self.runner.target.cost(np.arange(len(cardinalities)))
        trial += 2 * ENTRY_OPERATIONS * cardinalities.sum()
        most = int(np.clip(2 * operations / (TRIALS * trial), 2, self.most_flip_sets))
        with one_blas_thread():
            sets = flip_candidates(found.draws, found.modes, cardinalities, most)
            groups = (
                window_candidates(xs, found.modes, cardinalities, self.window_width)
                if windows and (exact or len(found.modes.variances))
                else []
            )
        sets = [one for one in sets if len(one.variables) <= self.largest_flip_set]
        known = {one.key() for one in flips.sets()}
        yield from (Candidate(flips_of([one])) for one in sets if one.key() not in known)
        for group in groups[: self.most_windows]:
            if group not in windows.groups():
                yield Candidate(windows_of([group], xs, cardinalities, exact, self.runner.rng))

    def finished(self, kernel: Kernel) -> Kernel:
        """The kernel that was chosen, with the own moves fitted to the others."""
        return kernel

    def heated(self, kernel: Kernel, found: Survey) -> tuple[Kernel, float]:
        """The own moves for a ladder, and the lowest inverse temperature that it may reach."""
        return kernel, 0.0

    def stride(self, kernel: Kernel) -> int:
        """For how many of the user's steps one of `kernel` counts."""
        return 1

    def chain_starts(self, chains: int) -> Positions | None:
        """A state for each chain, unless they may start where the rounds' runs end."""
        return None
