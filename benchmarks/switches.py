"""Switch parts of the sampling engine off, so that a gain can be credited to its cause."""

from unittest import mock

from blockmix._engine.adaptation.choice import Mixture
from blockmix._engine.adaptation.rounds import Adaptation, Plan
from blockmix._engine.adaptation.survey import survey
from blockmix._engine.diagnostics.missed import sighting


def without(*kinds):
    """A context in which the engine is offered no moves of these classes."""
    choose = Mixture.choose

    def among_others(mixture, found, candidates):
        return choose(mixture, found, (one for one in candidates if type(one.move) not in kinds))

    return mock.patch.object(Mixture, "choose", among_others)


class Unadapted(Adaptation):
    """In place of `driver.Adaptation`: the target's own moves, after a warm-up of a tenth."""

    def plan(self, goal):
        self._proposer.adaptive, self.xs = False, self._proposer.starts(max(goal.chains, 8))
        walkers = self._runner.place(self.xs[-goal.chains :])
        return Plan(self.base, walkers, self._steps(goal, self.base) // 10)


class AlwaysTempered(Unadapted):
    """The same moves on a ladder, wherever the engine can tune one."""

    def plan(self, goal):
        plain, runner = super().plan(goal), self._runner
        found = survey(runner, self.base, runner.place(self.xs), 0)
        self.sightings.append(sighting(found.record))
        return self._temper(goal, found) or plain
