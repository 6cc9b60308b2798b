"""The checks of the arguments that give the priors."""

from typing import Any

import numpy as np

from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.checks import real_number
from blockmix._runtime.errors import InputError
from blockmix._targets.regression.data.coding import Coding
from blockmix._targets.regression.data.columns import positions
from blockmix._targets.regression.data.design import Design
from blockmix._targets.regression.data.standardized import SINGULAR, largest_inflation, standardize
from blockmix._targets.regression.interface import BetaBinomial, Inclusion, Regression
from blockmix._targets.regression.posterior.evidence import MAX_G, PRIORS_ON_G

_DEFAULT_INCLUSION = 0.5
_MIN_INCLUSION = 1e-30


def regression_of(design: Design, g: Any, inclusion: Any, always: Any) -> Regression:
    """Put the priors on a design."""
    X, y, coding, family, _ = design
    forced = np.zeros(len(coding.names), bool)
    forced[positions("always", always, coding.names)] = True
    priors = _g(g, len(y), family), _inclusion(inclusion, coding)
    regression = Regression(X, y, coding.starts(), forced[coding.live], *priors, family)
    if regression.always.any():
        names = listed([coding.names[j] for j in coding.live[regression.always]])
        chosen = np.repeat(regression.always, np.diff(regression.starts))
        columns = standardize(X[:, chosen]).vectors
        if (width := len(columns)) >= len(y) - 1:
            raise InputError(
                f"The columns that are always in ({names}) have {width:,} coefficients, too many "
                f"for {len(y):,} rows. Name fewer."
            )
        if not SINGULAR * largest_inflation(columns @ columns.T) < 1:
            raise InputError(
                f"The columns that are always in ({names}) are linearly dependent, so no model "
                "can hold them all. Leave out one that the others determine."
            )
    return regression


def _g(g: Any, rows: int, family: str) -> float | str:
    if not isinstance(g, str):
        return float(rows) if g is None else real_number("g", g, 0, MAX_G, "(]")
    if g not in PRIORS_ON_G:
        raise InputError(f"g must be a number or one of {listed(PRIORS_ON_G)}, not {quoted(g)}.")
    if g == "empirical" and family != "gaussian":
        # Near separation the Wald statistic collapses, so g would be 0 and columns would be free.
        raise InputError(
            f'g="empirical" does not work with family="{family}". Pass g="zellner-siow" or '
            'g="hyper-g/n", or a number.'
        )
    return g


def _inclusion(inclusion: Any, coding: Coding) -> Inclusion:
    if hasattr(inclusion, "items"):  # A mapping, or a pandas Series.
        given = dict(inclusion.items())
        probabilities = np.full(len(coding.names), _DEFAULT_INCLUSION)
        probabilities[positions("inclusion", list(given), coding.names)] = [
            _probability(f"The inclusion of {quoted(name)}", q) for name, q in given.items()
        ]
        return probabilities[coding.live]
    if not isinstance(inclusion, tuple | list):
        return _probability("inclusion", inclusion)
    if len(inclusion) != 2:
        raise InputError(
            "inclusion must be one probability, the pair (A, B) of a beta-binomial prior, or a "
            f"mapping from names to probabilities, not {len(inclusion)} numbers."
        )
    return BetaBinomial(
        *(real_number("Each of A and B in inclusion", x, 1e-12, 1e12) for x in inclusion)
    )


def _probability(name: str, value: Any) -> float:
    if isinstance(value, int | float) and value in (0, 1):
        raise InputError(
            f"{name} must be between 0 and 1, not {value}. To keep a column in every model, name "
            "it in always; to keep it out, drop it."
        )
    return real_number(name, real_number(name, value, 0, 1, "()"), _MIN_INCLUSION, 1, "[)")
