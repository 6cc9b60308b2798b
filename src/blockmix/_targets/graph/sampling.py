"""Marginals and ln Z of a wide factor graph: by chains, by sums over labels, or by both.

The work goes in cycles of growing length. Each gives most to the method whose variance promises
to be the least in the end. Sums learn from the chains' draws, and are checked against new ones.
"""

from contextlib import suppress

import numpy as np

from blockmix._engine.core.budget import OutOfTimeError
from blockmix._runtime import progress
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.chains import GraphChains
from blockmix._targets.graph.estimators import REFUTED, Estimators
from blockmix._targets.graph.exact.holding import MAX_SEARCHED
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.solution import Request, Solution
from blockmix._targets.graph.sums.annealing import Annealing
from blockmix._targets.graph.sums.bridge import MAX_LOG_Z_ERROR
from blockmix._targets.graph.sums.labels import largest_cap, planning_operations
from blockmix._targets.graph.sums.summation import Summation, model_for_sampling

# The first search for heavy states: its most share of the work, its most climbs, and its starts.
_FIRST_SEARCH_SHARE, _FIRST_CLIMBS, _HEAVY_STARTS = 0.05, 16, 4
# If more is to follow, the first chains adapt as if for so many operations a variable, but for a
# share of the work within these limits.
_HORIZON, _HORIZON_SHARES = 6e6, np.array([0.25, 0.5])
# Shares of the work that is foreseen: for the chains before any sum, and for choosing what to hold.
_PILOT_SHARE, _PLANNING_SHARE = 0.05, 0.03
_GROWTH, _MAX_CYCLE_SHARE = 0.5, 0.25  # A cycle's work: over all before it, and over the whole.
_USED_SHARE = 0.95  # Of the seconds: what is left then is too little for a cycle.
# Shares of a cycle of sums: for each kind of search, and for the chains, or for more draws
# where those carry a bridge or come from fresh runs.
_SEARCH_SHARE, _CHECKING_SHARE, _BRIDGING_SHARE = 0.02, 0.07, 0.3
_MIN_SHARE = 0.15  # Of a cycle, for the marginals and for ln Z, while both are unfinished.
_LOG_Z_SCALE = 40.0  # They get equal shares if the error of ln Z is so many times larger.
_LEARNING_POWER = 2.0  # Of the work, with which the variance of sums is hoped to fall.
# The first plan is for so many times the least work that could be needed, or for the usual work.
_SLACK, _USUAL_OPERATIONS = 8.0, 6e10
_RUNS, _HEAT = 4, 0.5  # The number and inverse temperature of runs that look for rare labels.


def sample_marginals(factors: Factors, request: Request) -> Solution:
    """Work until the precision is met or the time is up."""
    budget, shown = request.budget, 0.0
    with Workers(request.executor) as workers:
        cycles = _Cycles(factors, request, workers)
        found = cycles.estimators
        with progress.stage("Sampling", 1.0) as advance, progress.hidden():
            cycles.begin()
            pace = budget.elapsed() / budget.spent
            while not found.check() and budget.elapsed() < _USED_SHARE * budget.seconds:
                error = (found.log_z() if request.log_z else found.marginals()[0]).error
                met = (request.precision / max(error, 1.05 * request.precision)) ** 2
                done = max(met, budget.elapsed() / budget.seconds, shown)
                advance(done - shown)
                shown, spent, began = done, budget.spent, budget.elapsed()
                with suppress(OutOfTimeError):
                    cycles.advance(_USED_SHARE * budget.seconds_left() / max(pace, 1e-300))
                if budget.spent == spent:
                    break
                pace = (budget.elapsed() - began) / (budget.spent - spent)
        return found.solution()


class _Cycles:
    """Shares out the work among the `estimators`."""

    def __init__(self, factors: Factors, request: Request, workers: Workers) -> None:
        self._factors, self._request, self._workers = factors, request, workers
        self._graph, self._budget = adjacency(factors), request.budget
        self._began, self._cap = self._budget.spent, largest_cap(request.largest_table)
        # For marginals alone the chains may well suffice, so sums must be cheaper to try.
        planning = planning_operations(factors) * (1 if request.log_z else 4)
        summable = planning < _PILOT_SHARE * self._budget.operations
        self._sums_due = summable and (request.log_z or request.method == "auto")
        self._chains = GraphChains(factors, self._graph, request, workers, self._sums_due)
        self.estimators, self._restarted = Estimators(factors, request, self._chains), False

    def begin(self) -> None:
        """Search for heavy states, adapt the chains, and run them to their first check."""
        # More seconds should not lengthen the pilot of an easy model. On a very large one even a
        # trial of blocks is dear, so single sites first get their chance.
        chains, usual = self._chains, _USUAL_OPERATIONS * (len(self._graph.bits) <= MAX_SEARCHED)
        foreseen = min(self._budget.operations, max(_SLACK * chains.least_operations(), usual))
        if self._request.method != "gibbs":
            most = _FIRST_SEARCH_SHARE * foreseen
            heavy = self.estimators.search(min(most, _FIRST_CLIMBS * chains.climbing_cost))
            chains.start_also_from(heavy[:_HEAVY_STARTS])
        horizon = min(self._left(), foreseen)
        if self._sums_due or self._request.log_z:
            horizon = float(np.clip(_HORIZON * len(self._graph.bits), *_HORIZON_SHARES * horizon))
        chains.run(0.0, horizon)

    def advance(self, most: float) -> None:
        """Make a cycle, of no more than about the `most` operations."""
        found, chains, log_z = self.estimators, self._chains, self._request.log_z
        spent, horizon = self._budget.spent - self._began, self._needed()
        work = min(_GROWTH * spent, _MAX_CYCLE_SHARE * self._budget.operations, most)
        horizon = max(horizon, min(10 * spent, self._left())) if log_z else horizon
        if self._sums_due:
            nearly_done = horizon < 2 * spent < self._left() and not log_z
            if nearly_done or spent < _PILOT_SHARE * horizon:
                return chains.run(work, work)
            self._sums_due, found.sums = False, self._planned(_PLANNING_SHARE * horizon)
        if log_z and REFUTED in found.log_z().doubts and len(found.heavy) and not self._restarted:
            self._restarted, found.annealing = True, None
            chains.sampler.refute(found.heavy[:_HEAVY_STARTS])
            return chains.run(0.0, self._left() / 2)

        for_chains, for_log_z = 0.0, work * (log_z and not found.met(found.log_z()))
        if not found.met(marginals := found.marginals()[0]):
            if self._sums_lead(horizon):
                return self._sum(work, laws_wanted=True)
            if for_log_z:
                share = 1 / (1 + _LOG_Z_SCALE * marginals.error / found.log_z().error)
                for_log_z *= min(max(share, _MIN_SHARE), 1 - _MIN_SHARE)
            for_chains = work - for_log_z
            chains.run(for_chains, self._left() * for_chains / work)
        if for_log_z and self._annealing_leads():
            self._anneal(for_log_z)
        elif for_log_z:
            self._sum(for_log_z, laws_wanted=False, chains_ran=for_chains > 0)
        return None

    def _left(self) -> float:
        """The operations left; on a fast machine, some more than were planned."""
        return max(self._budget.operations - self._budget.spent, 0.1 * self._budget.operations)

    def _needed(self) -> float:
        """The further operations in which the chains would meet the precision, or that are left."""
        finding = self._chains.finding
        ratio = finding.error / max(self._request.precision, 1e-100)
        return self._left() if finding.doubts else min(finding.work * (ratio**2 - 1), self._left())

    def _planned(self, operations: float) -> Summation | None:
        chains, request = self._chains, self._request
        draws, laws = np.concatenate(chains.unseen_draws()), chains.finding.values
        if (explored := chains.sampler.explored) is not None and chains.walled_in():
            laws = chains.frequencies(explored)  # Or whatever they are stuck in would seem certain.
        limits = self._cap, operations, self._budget, request.rng
        model = model_for_sampling(self._factors, self._graph, laws, draws, *limits)
        if model is None:
            return None
        picks = max(request.chains * max(request.draws, 1), _RUNS)
        sums = Summation(model, picks, self._workers, self._budget, request.rng)
        sums.learn(chains.around(self.estimators.heavy, operations / 4))
        sums.learn(draws if explored is None else np.concatenate([explored, draws]))
        return sums

    def _sums_lead(self, horizon: float) -> bool:
        """Whether sums promise the better marginals, or deserve a first try."""
        summed, chains = self.estimators.summed_marginals(), self._chains.finding
        if summed is None:
            return self.estimators.sums is not None and self._request.method == "auto"
        if self.estimators.met(summed):
            return False  # Only longer chains can vouch for them.
        if self._chains.walled_in() or self._chains.restarted:
            return True  # No more steps would clear the chains of doubt.
        if chains.doubts and not summed.doubts:
            return True
        rival = chains.forecast(horizon, 0.5 if chains.doubts else 1.0)
        return summed.forecast(horizon, _LEARNING_POWER) < rival

    def _annealing_leads(self) -> bool:
        """Whether annealing promises the better ln Z, or deserves a first try."""
        found, horizon = self.estimators, self._left() / 2
        summed, annealed = found.summed_log_z()[0], found.annealing and found.annealing.log_z
        if summed is None:
            return found.sums is None
        if not annealed:
            return summed.error > MAX_LOG_Z_ERROR
        return annealed.forecast(horizon) < summed.forecast(horizon, _LEARNING_POWER)

    def _sum(self, work: float, *, laws_wanted: bool, chains_ran: bool = False) -> None:
        """Show the sums new heavy states and what lies around the known, and advance them."""
        found, chains, sums = self.estimators, self._chains, self.estimators.sums
        assert sums is not None
        before, search = self._budget.spent, _SEARCH_SHARE * work
        if not chains_ran:
            bridging = self._request.log_z and found.summed_log_z()[1] and not chains.walled_in()
            share = _BRIDGING_SHARE if bridging else _CHECKING_SHARE
            chains.run(share * work, share * work)
        if not chains.walled_in() and (light := found.outweighed()).any():
            chains.restart(
                light, sums.draws(int(light.sum())) if sums.marginals else found.heavy[:1]
            )
        work = max(work - (self._budget.spent - before), work / 2)
        centre = found.marginals()[0].values
        if chains.walled_in():
            # Their draws would only confirm the modes that the sums learnt from them.
            sums.learn(chains.unseen_draws())
            fresh = chains.fresh_draws(_BRIDGING_SHARE * work)
            return sums.advance((1 - _BRIDGING_SHARE) * work, fresh, centre, laws_wanted, False)
        sums.learn(chains.around(found.search(search), search))
        known = sums.draws(_RUNS) if sums.marginals else np.repeat(found.heavy[:1], _RUNS, axis=0)
        sums.learn(chains.around(np.concatenate([known[:2], sums.surprises()]), 2 * search))
        starts = np.concatenate([known, chains.outcome.record.draws[:_RUNS, -1]])
        sums.learn(chains.around(starts, 2 * search, _HEAT))
        return sums.advance(work, chains.unseen_draws(), centre, laws_wanted, True)

    def _anneal(self, work: float) -> None:
        found, draws, rng = self.estimators, self._chains.outcome.record.draws, self._request.rng
        if found.annealing is None:
            found.annealing = Annealing(self._factors, self._graph, self._cap, self._budget, rng)
        found.annealing.run(work, np.concatenate(draws), self._workers)
