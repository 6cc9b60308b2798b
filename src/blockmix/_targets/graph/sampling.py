"""Marginals and ln Z of a wide factor graph: by chains, by sums over labels, or by both.

The work goes in cycles of growing length. Each gives most to the method whose variance promises
to be the least in the end. Sums learn from the chains' draws, and are checked against new ones.
"""

import math
from contextlib import suppress

import numpy as np

from blockmix._engine.core.budget import OutOfTimeError
from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.verdict import ONE_CHAIN, Doubt, Fault, imprecision
from blockmix._runtime import progress
from blockmix._runtime.parallel import Workers
from blockmix._targets.graph.chains import GraphChains
from blockmix._targets.graph.exact.elimination import scale_tables
from blockmix._targets.graph.exact.heavy import log_weight
from blockmix._targets.graph.model.adjacency import adjacency
from blockmix._targets.graph.model.factors import Factors
from blockmix._targets.graph.pooling import MAX_DEVIATIONS, Finding, pooled
from blockmix._targets.graph.solution import LogZ, Request, Solution
from blockmix._targets.graph.sums.annealing import Annealing
from blockmix._targets.graph.sums.bridge import MAX_LOG_Z_ERROR
from blockmix._targets.graph.sums.labels import largest_cap, planning_operations
from blockmix._targets.graph.sums.summation import Summation, model_for_sampling
from blockmix._targets.graph.target import Values

# Shares of the work that is foreseen: for the chains before any sum, and for choosing what to hold.
_PILOT_SHARE, _PLANNING_SHARE = 0.05, 0.03
# Since sums may do better, the first chains adapt as if for this share of the work, or at least
# for so many operations a variable.
_PILOT_HORIZON, _MIN_HORIZON = 0.25, 6e6
_RUNS, _HEAT = 4, 0.5  # The number and inverse temperature of runs that look for rare labels.
_GROWTH = 0.5  # A cycle's work, over all that went before.
_MAX_CYCLE_SHARE = 0.25
_USED_SHARE = 0.95  # Of the seconds: what is left then is too little for a cycle.
_FIRST_SEARCH_SHARE, _FIRST_CLIMBS, _HEAVY_STARTS = 0.05, 16, 4
# Shares of a cycle.
_SEARCH_SHARE, _CHECKING_SHARE, _BRIDGING_SHARE = 0.02, 0.07, 0.3
_MIN_SHARE = 0.15  # Of a cycle, for the marginals and for ln Z, while both are unfinished.
_LOG_Z_SCALE = 40.0  # They get equal shares if the error of ln Z is so many times larger.
_LEARNING_POWER = 2.0  # Of the work, with which the variance of sums is hoped to fall.
_ROUND_OFF = 1e-12
_REFUTED = Doubt(
    "A mode was missed: some states outweigh the estimate of Z that the chains give, so every "
    "estimate may be far off. Raise seconds or largest_table.",
    fault=Fault.MISSED_MODE,
)
_NO_LOG_Z = Doubt(
    "There was no time to estimate ln Z, so its lower bound stands in for it. Raise seconds.",
    fault=Fault.TOO_SHORT,
)


def sample_marginals(factors: Factors, request: Request) -> Solution:
    """Work until the precision is met or the time is up."""
    with Workers(request.executor) as workers:
        run = _Run(factors, request, workers)
        with progress.stage("Sampling", 1.0) as advance, progress.hidden():
            run.finish(advance)
        return run.solution()


class _Run:
    def __init__(self, factors: Factors, request: Request, workers: Workers) -> None:
        self._factors, self._request, self._workers = factors, request, workers
        self._graph, self._budget = adjacency(factors), request.budget
        self._began, self._cap = self._budget.spent, largest_cap(request.largest_table)
        summable = planning_operations(factors) < _PILOT_SHARE * self._budget.operations
        # Whether sums are yet to be tried, and whether they may give the marginals.
        self._untried = summable and (request.log_z or request.method == "auto")
        self._rivals = summable and request.method == "auto"
        self._chains = GraphChains(factors, self._graph, request, workers, self._untried)
        self._sums: Summation | None = None
        self._annealing: Annealing | None = None
        self._history: list[tuple[float, float]] = []
        self._log_z_history: list[tuple[float, ...]] = []
        self._heavy = np.empty((0, len(self._graph.bits)), np.int16)
        self._log_lower = -math.inf

    def finish(self, advance: progress.Advance) -> None:
        budget, chains, request, shown = self._budget, self._chains, self._request, 0.0
        if request.method != "gibbs":
            search = min(
                _FIRST_SEARCH_SHARE * budget.operations, _FIRST_CLIMBS * chains.climbing_cost
            )
            chains.start_also_from(self._search(search)[:_HEAVY_STARTS])
        horizon = max(_PILOT_HORIZON * self._left(), _MIN_HORIZON * len(self._graph.bits))
        chains.run(0.0, min(horizon, self._left()) if self._rivals else self._left())
        pace = budget.elapsed() / budget.spent
        while not self._noted() and budget.elapsed() < _USED_SHARE * budget.seconds:
            met = (request.precision / max(self._history[-1][1], request.precision)) ** 2
            done = max(0.0 if request.log_z else met, budget.elapsed() / budget.seconds, shown)
            advance(done - shown)
            shown, spent, began = done, budget.spent, budget.elapsed()
            work = min(_GROWTH * (spent - self._began), _MAX_CYCLE_SHARE * budget.operations)
            affordable = 0.95 * budget.seconds_left() / max(pace, 1e-300)
            with suppress(OutOfTimeError):
                self._cycle(min(work, affordable))
            if budget.spent == spent:
                break
            pace = (budget.elapsed() - began) / (budget.spent - spent)

    def _left(self) -> float:
        """The operations left; on a fast machine, some more than were planned."""
        return max(self._budget.operations - self._budget.spent, 0.1 * self._budget.operations)

    def _noted(self) -> bool:
        """Add to the histories, and say whether all that was asked for is done."""
        now, marginals = self._budget.elapsed(), self._marginals()[0]
        self._history.append((now, marginals.error))
        if not self._request.log_z:
            return self._met(marginals)
        log_z = self._log_z()
        if _NO_LOG_Z not in log_z.doubts:
            self._log_z_history.append((now, log_z.values[0], log_z.error, self._lower()))
        return self._met(marginals) and self._met(log_z)

    def _met(self, finding: Finding) -> bool:
        return not finding.doubts and finding.error < self._request.precision

    def _needed(self, finding: Finding) -> float:
        """The further operations that it would take to meet the precision, or that are left."""
        if finding.doubts:
            return self._left()
        return min(
            finding.work * ((finding.error / max(self._request.precision, 1e-100)) ** 2 - 1),
            self._left(),
        )

    def _cycle(self, work: float) -> None:
        chains, request, spent = self._chains, self._request, self._budget.spent - self._began
        horizon = self._needed(chains.finding)
        horizon = max(horizon, min(10 * spent, self._left())) if request.log_z else horizon
        if self._untried and (
            spent < _PILOT_SHARE * horizon
            or (horizon < 2 * spent < self._left() and not request.log_z)
        ):
            chains.run(work, work)
            return
        if self._untried:
            self._untried, self._sums = False, self._planned(_PLANNING_SHARE * horizon)
        sums, marginals, laws_wanted = self._sums, self._marginals()[0], False
        for_chains = for_sums = for_annealing = 0.0
        for_log_z = work * (request.log_z and not self._met(self._log_z()))
        if not self._met(marginals):
            if for_log_z:
                share = 1 / (1 + _LOG_Z_SCALE * marginals.error / self._log_z().error)
                for_log_z *= min(max(share, _MIN_SHARE), 1 - _MIN_SHARE)
            if self._sums_lead(horizon):
                for_sums, for_log_z, laws_wanted = work, 0.0, True
            else:
                for_chains = work - for_log_z
        if for_log_z and self._annealing_leads():
            for_annealing = for_log_z
        else:
            for_sums += for_log_z
        if for_chains:
            chains.run(for_chains, self._left() * for_chains / work)
        elif for_sums and sums:
            share = _BRIDGING_SHARE if self._bridging() else _CHECKING_SHARE
            before = self._budget.spent
            chains.run(share * work, share * work)
            for_sums = max(for_sums - (self._budget.spent - before), for_sums / 2)
        if for_sums and sums:
            self._explore(sums, work)
            sums.advance(for_sums, chains.unseen_draws(), marginals.values, laws_wanted)
        if for_annealing:
            if self._annealing is None:
                self._annealing = Annealing(
                    self._factors, self._graph, self._cap, self._budget, request.rng
                )
            draws = chains.outcome.record.draws
            self._annealing.run(for_annealing, draws.reshape(-1, draws.shape[2]), self._workers)

    def _explore(self, sums: Summation, work: float) -> None:
        """Teach the sums of new heavy states, and of what lies around the weight they know."""
        chains, operations = self._chains, _SEARCH_SHARE * work
        sums.learn(chains.around(self._search(operations), operations))
        known = sums.draws(_RUNS) if sums.marginals else np.repeat(self._heavy[:1], _RUNS, axis=0)
        sums.learn(chains.around(known, 2 * operations))
        starts = np.concatenate([known, chains.outcome.record.draws[:_RUNS, -1]])
        sums.learn(chains.around(starts, 2 * operations, _HEAT))

    def _planned(self, operations: float) -> Summation | None:
        chains, request = self._chains, self._request
        draws = np.concatenate(chains.unseen_draws())
        model = model_for_sampling(
            self._factors,
            self._graph,
            chains.finding.values,
            draws,
            self._cap,
            operations,
            self._budget,
            request.rng,
        )
        if model is None:
            return None
        sums = Summation(
            model,
            max(request.chains * request.draws, _RUNS),
            self._workers,
            self._budget,
            request.rng,
        )
        explored = chains.sampler.explored
        sums.learn(chains.around(self._heavy, operations / 4))
        sums.learn(draws if explored is None else np.concatenate([explored, draws]))
        return sums

    def _sums_lead(self, horizon: float) -> bool:
        """Whether sums promise the better marginals."""
        sums, chains = self._sums, self._chains.finding
        if not (sums and self._rivals):
            return False
        if sums.marginals and self._met(sums.marginals):
            return False  # Only longer chains can vouch for them.
        if sums.marginals is None or (chains.doubts and not sums.marginals.doubts):
            return True
        hope = sums.marginals.forecast(horizon, _LEARNING_POWER)
        return hope < chains.forecast(horizon, 0.5 if chains.doubts else 1.0)

    def _bridging(self) -> bool:
        best, bridge = self._summed_log_z(), self._sums and self._sums.bridge
        return bool(self._request.log_z and best and bridge and best.values is bridge.values)

    def _annealing_leads(self) -> bool:
        """Whether annealing promises the better ln Z, or deserves a first try."""
        summed, annealed = self._summed_log_z(), self._annealing and self._annealing.log_z
        if summed is None:
            return self._sums is None
        if not annealed:
            return summed.error > MAX_LOG_Z_ERROR
        horizon = self._left() / 2
        return annealed.forecast(horizon) < summed.forecast(horizon, _LEARNING_POWER)

    def _search(self, operations: float) -> Values:
        """Look for heavy states, keep the heaviest so far, and return those found."""
        found = self._chains.heavy_states(operations)
        if len(found) and (weight := log_weight(self._factors, found[0])) > self._log_lower:
            self._heavy, self._log_lower = found, weight
        return found

    def _marginals(self) -> tuple[Finding, float]:
        """Their best estimate, and the share of the chains in it."""
        findings = [self._chains.finding]
        if self._rivals and self._sums and self._sums.marginals:
            findings.append(self._sums.marginals)
        found, shares = pooled(findings)
        if shares[0] < 1:
            found = found._replace(variances=np.maximum(found.variances, self._unseen() ** 2))
        return found, shares[0]

    def _unseen(self) -> float:
        """The mass that the sums could miss: as much as all steps of the chains could, or as much
        as their tallies give a state that the sums find far rarer."""
        assert self._sums is not None
        chains, summed = self._chains.finding, self._sums.marginals
        unseen = 1 / (self._request.chains * self._chains.outcome.steps)
        if summed is None or self._sums.complete:
            return 0.0
        excess = chains.values - 2 * summed.values
        clear = excess > MAX_DEVIATIONS * np.sqrt(chains.variances + summed.variances)
        return float(excess.max(where=clear, initial=unseen))

    def _lower(self) -> float:
        """The most weight that was ever summed, less a margin for round-off."""
        bounds = [part.log_lower for part in (self._sums, self._annealing) if part]
        bound = max(self._log_lower, self._chains.outcome.record.log_weights.max(), *bounds)
        return float(bound - _ROUND_OFF * (abs(bound) + len(self._factors.scopes)))

    def _summed_log_z(self) -> Finding | None:
        """The better of the sum and the bridge, which share their labels."""
        summed, bridge = (self._sums.log_z, self._sums.bridge) if self._sums else (None, None)
        if summed:
            summed = summed._replace(variances=np.maximum(summed.variances, self._unseen() ** 2))
        if not (summed and bridge):
            return summed
        bridge = bridge._replace(doubts=bridge.doubts + self._chains.finding.doubts)
        return min(summed, bridge, key=lambda one: (bool(one.doubts), one.variance))

    def _log_z(self) -> Finding:
        lower, doubts = self._lower(), self._chains.finding.doubts
        findings = []
        if summed := self._summed_log_z():
            findings.append(summed)
        if self._annealing and (annealed := self._annealing.log_z):
            findings.append(annealed._replace(doubts=annealed.doubts + doubts))
        if not findings:
            upper = scale_tables(self._factors)[1].sum() + np.log(self._factors.cardinalities).sum()
            return Finding(
                np.array([lower]), np.array([(upper - lower) ** 2 / 4]), (_NO_LOG_Z,), 1.0
            )
        found = pooled(findings)[0]
        refuted = found.values[0] + MAX_DEVIATIONS * found.error < lower
        return found._replace(
            values=np.maximum(found.values, lower),
            doubts=found.doubts + (_REFUTED,) * bool(refuted),
        )

    def solution(self) -> Solution:
        request, sums, solution = self._request, self._sums, self._chains.solution()
        (marginals, share), counts = self._marginals(), self._factors.cardinalities
        errors, doubts, log_z = np.sqrt(marginals.variances), solution.doubts * bool(share), None
        doubts += marginals.doubts + (ONE_CHAIN,) * (request.chains == 1)
        doubts += imprecision(errors, np.repeat(np.arange(len(counts)), counts), request.precision)
        if request.log_z:
            found = self._log_z()
            history = np.reshape(self._log_z_history, (-1, 4))
            log_z = LogZ(float(found.values[0]), found.error, self._lower(), history)
            doubts += found.doubts + _imprecise_log_z(found.error, request.precision)
        if sums and not share:
            draws = sums.draws(request.chains * request.draws).reshape(solution.draws.shape)
            held = np.bincount(sums.model.held, minlength=len(counts)).astype(float)
            solution = solution._replace(rhat=np.ones(len(counts)), draws=draws, held=held)
        if sums and share < 1:
            summed = sums.work / (self._budget.spent - self._began)
            moves = [move._replace(share=move.share * (1 - summed)) for move in solution.moves]
            solution = solution._replace(
                moves=(*moves, MoveReport("sums over labels", summed, 1.0))
            )
        return solution._replace(
            marginals=marginals.values,
            mcse=errors,
            log_z=log_z,
            history=np.array(self._history),
            doubts=tuple(dict.fromkeys(doubts)),
        )


def _imprecise_log_z(error: float, precision: float) -> tuple[Doubt, ...]:
    template = (
        f"Sampling stopped before it reached precision={precision:g}: the standard error of ln Z "
        f"is {error:.2g}. Run for longer, or ask for less precision."
    )
    return (Doubt(template, fault=Fault.IMPRECISE),) * (error >= precision)
