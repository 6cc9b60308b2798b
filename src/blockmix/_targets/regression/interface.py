"""What goes into a variable selection, and what comes out: numbers only, without names.

A *term* is a predictor. It owns one or more adjacent columns of X, which enter or leave the model
together. A *model* is a set of terms. Every model also has an intercept, with a flat prior.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from blockmix._engine.diagnostics.activity import MoveReport
from blockmix._engine.diagnostics.verdict import Doubt
from blockmix._runtime.arrays import Floats, Ints


class BetaBinomial(NamedTuple):
    """The optional terms share one inclusion probability, which has a Beta(a, b) prior."""

    a: float
    b: float


# One probability in (0, 1), an array of them with an entry for each term, or a `BetaBinomial`.
Inclusion: TypeAlias = float | Floats | BetaBinomial


FAMILIES = ("gaussian", "binomial", "poisson")


class Regression(NamedTuple):
    """A regression and its priors. The caller has checked all of it; nothing is modified.

    Attributes
    ----------
    X : (rows, columns) array
        Finite, in the user's units, with no constant column and none for the intercept. Models
        whose columns are linearly dependent have no mass.
    y : (rows,) array
        Finite and not constant, with at least 3 rows.
    starts : (terms + 1,) array
        Term t owns the columns ``starts[t]:starts[t + 1]``.
    always : (terms,) array of bool
        The terms that every model has. They are under the g-prior like the rest, as in BAS.
        They take no part in `inclusion`, and their entries in an array of it are ignored.
    g : float or str
        A number in (0, `evidence.MAX_G`], or one of `evidence.PRIORS_ON_G`.
    inclusion : Inclusion
    family : str
        One of `FAMILIES`. A binomial y is 0 or 1, and a Poisson one a count.
    """

    X: Floats
    y: Floats
    starts: Ints
    always: NDArray[np.bool_]
    g: float | str
    inclusion: Inclusion
    family: str = "gaussian"


class Models(NamedTuple):
    """Distinct models, heaviest first.

    Attributes
    ----------
    terms : (models, terms) sparse array of bool
        Row i marks the terms of model i, those that are always in among them.
    weights : (models,) array
        Each model's share of the posterior.
    """

    terms: csr_array
    weights: Floats


class Posterior(NamedTuple):
    """The posterior over models.

    Attributes
    ----------
    method : str
        The one that ran; never "auto".
    pip, mcse, rhat : (terms,) arrays
        Inclusion probabilities, their Monte Carlo standard errors and split R-hat. If exact, the
        last two are 0 and 1. If sampled, R-hat is NaN where it is undefined, as for a term that is
        always in.
    coefficients : (columns,) array or None
        Posterior means, shrinkage included, in the units of X and y. Only the Gaussian family has
        them here; the others' come from `sample`.
    sizes : (terms + 1,) array
        Entry k is the probability of k terms, counting those that are always in.
    sample : Models
        For expectations; its weights add up to 1. A sampler gives the models that it recorded.
        Enumeration gives every model with mass if there are at most 65,536; otherwise the
        heaviest with their own probabilities, and an evenly spaced sample of the others.
    best : Models
        Up to 100 models of the greatest probability, with that probability. A sampler gives the
        best that it recorded, and NaN if it recorded too few repeats to estimate them.
    steps : int
        The kept steps of each chain; 0 if exact.
    moves : tuple of MoveReport
    doubts : tuple of Doubt
        The diagnostics that failed, whose variables are terms. Warning of them is left to the
        caller.
    """

    method: str
    pip: Floats
    mcse: Floats
    rhat: Floats
    coefficients: Floats | None
    sizes: Floats
    sample: Models
    best: Models
    steps: int
    moves: tuple[MoveReport, ...]
    doubts: tuple[Doubt, ...]
