"""What chains, sums and annealing say together, and what each shows to be wrong with another."""

import math

import numpy as np

from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.missed import NEGLIGIBLE_LOG_MASS
from blockmix._engine.diagnostics.verdict import ONE_CHAIN, Doubt, Fault, imprecision
from blockmix._targets.graph.chains import GraphChains
from blockmix._targets.graph.exact.elimination import scale_tables
from blockmix._targets.graph.exact.heavy import log_weight
from blockmix._targets.graph.model.factors import Factors, Flags
from blockmix._targets.graph.pooling import MAX_DEVIATIONS, Finding, pooled
from blockmix._targets.graph.solution import LogZ, Request, Solution
from blockmix._targets.graph.sums.annealing import Annealing
from blockmix._targets.graph.sums.bridge import MAX_LOG_Z_ERROR
from blockmix._targets.graph.sums.summation import Summation
from blockmix._targets.graph.target import Values

_ROUND_OFF = 1e-12
_WEIGHED_DRAWS = 32  # Of each chain.
REFUTED = Doubt(
    "A mode was missed: some states outweigh the estimate of Z that the chains give, so every "
    "estimate may be far off. Raise seconds or largest_table.",
    fault=Fault.MISSED_MODE,
)
_NO_LOG_Z = Doubt(
    "There was no time to estimate ln Z, so its lower bound stands in for it. Raise seconds.",
    fault=Fault.TOO_SHORT,
)


class Estimators:
    """The `chains` always run. The others, and the `heavy` states, come as they are made."""

    def __init__(self, factors: Factors, request: Request, chains: GraphChains) -> None:
        self._factors, self._request, self.chains = factors, request, chains
        self.sums: Summation | None = None
        self.annealing: Annealing | None = None
        self.heavy = np.empty((0, len(factors.cardinalities)), np.int16)
        self._heaviest = -math.inf
        self._history: list[tuple[float, float]] = []
        self._log_z_history: list[tuple[float, ...]] = []

    def search(self, operations: float) -> Values:
        """Look for heavy states, keep the heaviest so far, and return those found."""
        found = self.chains.heavy_states(operations)
        if len(found) and (weight := log_weight(self._factors, found[0])) > self._heaviest:
            self.heavy, self._heaviest = found, weight
        return found

    def check(self) -> bool:
        """Add to the histories, and say whether all that was asked for is done."""
        now, marginals = self._request.budget.elapsed(), self.marginals()[0]
        self._history.append((now, marginals.error))
        if not self._request.log_z:
            return self.met(marginals)
        log_z = self.log_z()
        if _NO_LOG_Z not in log_z.doubts:
            self._log_z_history.append((now, log_z.values[0], log_z.error, self._lower()))
        return self.met(marginals) and self.met(log_z)

    def met(self, finding: Finding) -> bool:
        return not finding.doubts and finding.error < self._request.precision

    def summed_marginals(self) -> Finding | None:
        """Those of the sums, if the method lets them count."""
        found = self.sums.marginals if self.sums and self._request.method == "auto" else None
        return found and found.no_surer_than(self._missed())

    def marginals(self) -> tuple[Finding, float]:
        """Their best estimate, and the share of the chains in it."""
        summed = self.summed_marginals()
        found, shares = pooled([self.chains.finding, summed] if summed else [self.chains.finding])
        return found.no_surer_than(self._unseen() if shares[0] < 1 else 0.0), shares[0]

    def summed_log_z(self) -> tuple[Finding | None, bool]:
        """The better of the sum and the bridge, which share their labels; True if the bridge."""
        if not (self.sums and self.sums.log_z):
            return None, False
        options = [self.sums.log_z.no_surer_than(max(self._missed(), self._unseen()))]
        if bridge := self.sums.bridge:
            options.append(bridge._replace(doubts=bridge.doubts + self.chains.finding.doubts))
        # The variance of a sum that a few labels carry says nothing, but a bridge's still does.
        # Yet a sum is unbiased, so seldom far too high. If it seems so, the bridge is too low.
        summed = options[0]
        better = summed.error < MAX_LOG_Z_ERROR or summed.values[0] > options[-1].values[0] + 2
        trusted = [one for one in options if not one.doubts] or [options[0 if better else -1]]
        best = min(trusted, key=lambda one: one.variance)
        return best, best is not summed

    def log_z(self) -> Finding:
        lower, summed = self._lower(), self.summed_log_z()[0]
        findings = [summed] if summed else []
        if self.annealing and (annealed := self.annealing.log_z):
            findings.append(annealed._replace(doubts=annealed.doubts + self.chains.finding.doubts))
        if not findings:
            upper = scale_tables(self._factors)[1].sum() + np.log(self._factors.cardinalities).sum()
            return Finding(np.array([lower]), np.array([upper - lower]) ** 2 / 4, (_NO_LOG_Z,), 1.0)
        found = pooled(findings)[0]
        refuted = bool(found.values[0] + MAX_DEVIATIONS * found.error < lower)
        doubts = found.doubts + (REFUTED,) * refuted
        return found._replace(values=np.maximum(found.values, lower), doubts=doubts)

    def outweighed(self) -> Flags:
        """Whether each chain is in a mode that has next to no mass, beside what is proven.

        The log mass of a mode is its labels' mean log weight plus their entropy, and that entropy
        is at most the sum of the held variables' own.
        """
        assert self.sums is not None
        draws = self.chains.outcome.record.draws
        can_take_over = self._request.method == "auto" and (self.sums.marginals or len(self.heavy))
        if not (self.chains.finding.doubts and can_take_over):
            return np.zeros(len(draws), bool)
        logs = self.sums.log_weights(draws[:, :: draws.shape[1] // _WEIGHED_DRAWS + 1])
        ceilings = logs.mean(axis=1) + self.chains.entropies()[:, self.sums.model.held].sum(axis=1)
        ceilings += 3 * logs.std(axis=1) / math.sqrt(logs.shape[1])
        light: Flags = ceilings < self._lower() - NEGLIGIBLE_LOG_MASS
        return light

    def _missed(self) -> float:
        """The most mass that the chains' tallies clearly give a state, and the sums do not.

        States that the chains also take are no evidence: the sums have weighed those, and know
        better than chains that may be stuck.
        """
        assert self.sums is not None
        chains, summed = self.chains.finding, self.sums.marginals
        if summed is None or self.sums.complete:
            return 0.0
        excess = chains.values - 2 * np.maximum(summed.values, self.chains.frequencies())
        clear = excess > MAX_DEVIATIONS * np.sqrt(chains.variances + summed.variances)
        return float(excess.max(where=clear, initial=0.0))

    def _unseen(self) -> float:
        """Sums know nothing of a region that no step has met, whose mass could be about this."""
        complete = self.sums and self.sums.complete
        return 0.0 if complete else 1 / (self._request.chains * self.chains.outcome.steps)

    def _lower(self) -> float:
        """The most weight that was ever summed, less a margin for round-off."""
        bounds = [part.log_lower for part in (self.sums, self.annealing) if part]
        bound = max(self._heaviest, self.chains.outcome.record.log_weights.max(), *bounds)
        return float(bound - _ROUND_OFF * (abs(bound) + len(self._factors.scopes)))

    def solution(self) -> Solution:
        request, sums, solution = self._request, self.sums, self.chains.solution()
        (marginals, share), counts = self.marginals(), self._factors.cardinalities
        errors, doubts, log_z = np.sqrt(marginals.variances), solution.doubts * bool(share), None
        doubts += marginals.doubts + (ONE_CHAIN,) * (request.chains == 1)
        doubts += imprecision(errors, np.repeat(np.arange(len(counts)), counts), request.precision)
        if request.log_z:
            found, history = self.log_z(), np.reshape(self._log_z_history, (-1, 4))
            log_z = LogZ(float(found.values[0]), found.error, self._lower(), history)
            doubts += found.doubts + _imprecise_log_z(found.error, request.precision)
        if sums and not share:
            draws = sums.draws(request.chains * request.draws).reshape(solution.draws.shape)
            held = np.bincount(sums.model.held, minlength=len(counts)).astype(float)
            solution = solution._replace(rhat=np.ones(len(counts)), draws=draws, held=held)
        if sums and share < 1:
            summed = sums.work / request.budget.spent
            moves = [move._replace(share=move.share * (1 - summed)) for move in solution.moves]
            moves.append(MoveReport("sums over labels", summed, 1.0))
            solution = solution._replace(moves=tuple(moves))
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
