"""What `infer` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.export import to_arviz
from blockmix._runtime.arrays import Floats, Ints, read_only
from blockmix._runtime.display import Tabular
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.answer import Answer
from blockmix._targets.graph.model.naming import ByVariable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_VARIABLES = 10
_SHOWN_STATES = 4


@dataclass(frozen=True, eq=False, repr=False)
class Inference(Tabular):
    """The law of a graphical model's variables, given the evidence."""

    _answer: Answer

    @property
    def marginals(self) -> Mapping[Any, Floats]:
        """For every variable, observed or not, the probability of each of its states.

        With `targets` it has just those keys, and a joint law has an axis for each variable.
        """
        return self._by_target(0)

    @property
    def mcse(self) -> Mapping[Any, Floats]:
        """The Monte Carlo standard error of each of those probabilities: 0 if it is exact."""
        return self._by_target(1)

    @property
    def exact(self) -> bool:
        """Whether nothing was estimated by sampling."""
        return self._answer.exact

    @property
    def converged(self) -> bool:
        """Whether every diagnostic passed. An exact result counts as converged."""
        return not self._answer.solution.doubts

    @property
    def log_z(self) -> float | None:
        """ln of the total weight of the assignments that fit the evidence.

        For a Bayesian network, this is the log probability of the evidence. It is None if the
        result is not exact, unless `infer` was called with ``log_z=True``. The same goes for
        a result with `targets` if a part of the model that they do not depend on is too wide.
        """
        found = self._answer.solution.log_z
        return None if found is None else found.value

    @property
    def log_z_mcse(self) -> float | None:
        """The Monte Carlo standard error of `log_z`: 0 if it is exact, and None if it is None."""
        found = self._answer.solution.log_z
        return None if found is None else found.mcse

    @property
    def log_z_lower(self) -> float | None:
        """A proven lower bound on ln Z: ln Z itself if it is exact, and None if `log_z` is."""
        found = self._answer.solution.log_z
        return None if found is None else found.lower

    @property
    def rhat(self) -> Floats:
        """Each variable's R-hat, in the model's order: 1 if exact, NaN if it never moved."""
        return read_only(self._answer.solution.rhat)

    @property
    def draws(self) -> Ints:
        """Positions of states, shaped (chain, draw, variable)."""
        return read_only(self._answer.solution.draws)

    @property
    def moves(self) -> tuple[MoveReport, ...]:
        """Each kind of move, its share of the work, and how often it changed the state."""
        return self._answer.solution.moves

    def to_arviz(self) -> Any:
        """The draws, as positions of states: an array for each variable, under its name.

        Variables that merely count from 0 are one array, "x", with the dimension "coordinate".
        A slash in a name becomes an underscore.
        """
        if not self.draws.size:
            raise InputError("No draws were kept. Call infer with draws=1000, say.")
        names = self._answer.naming.variables
        if isinstance(names, range):
            return to_arviz({"x": self.draws}, {"x": ["coordinate"]})
        posterior: dict[str, Ints] = {}
        for j, name in enumerate(map(str, names)):
            name = name.replace("/", "_")  # ArviZ takes a slash for a path within its tree.
            while name in posterior or name in ("chain", "draw"):  # ArviZ would drop it.
                name += "_"
            posterior[name] = self.draws[:, :, j]
        return to_arviz(posterior, {})

    def plot(self, ax: "Axes | None" = None, *, variables: Sequence[Any] | None = None) -> "Axes":
        """Draw marginals as bars, with whiskers of two standard errors.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        variables : sequence, optional
            By default, the targets, or else the few that the evidence moved most.
        """
        from blockmix.plot._marginals import draw_marginals

        return draw_marginals(ax, self._answer, variables)

    def _by_target(self, field: int) -> Mapping[Any, Floats]:
        found = self._answer
        if (targets := found.query.targets) is None:
            return ByVariable(found.naming, lambda j: read_only(found.law((j,))[field]))
        return MappingProxyType({key: read_only(found.law(t)[field]) for key, t in targets.items()})

    def _rows(self) -> list[tuple[str, str]]:
        found = self._answer
        rows, (shown, count) = found.overview(), found.unknowns(_SHOWN_VARIABLES)
        for target in shown:
            cells = [
                f"{state}: {probability:.4f}" + ("" if self.exact else f" +/- {error:.4f}")
                for state, probability, error in found.likeliest(target, _SHOWN_STATES)
            ]
            more = ["..."] * (len(cells) < found.law(target).probabilities.size)
            rows.append((f"P({found.naming.joint_name(target)})", ", ".join(cells + more)))
        if count > len(shown):
            rows.append(("...", f"{len(self.marginals) - len(shown):,} more in .marginals"))
        return rows
