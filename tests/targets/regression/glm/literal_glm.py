"""Li and Clyde's posterior by a dense fit of each model, with separation by linear programming."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import betaln, expit, logsumexp, softmax
from scipy.stats import invgamma, lomax

from blockmix._targets.regression.interface import Regression


def simulated(family, rows=60, columns=4, effects=(1.0, 0.0, -0.6), seed=0, level=0.3):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    X[:, 1] = X[:, 0] + 0.5 * X[:, 1]
    eta = level + X[:, : len(effects)] @ effects
    y = rng.binomial(1, expit(eta)) if family == "binomial" else rng.poisson(np.exp(eta / 2))
    return X * np.geomspace(0.1, 100, columns) + np.arange(columns), y.astype(float)


def problem_of(family, X, y, g=None, inclusion=0.5, always=(), widths=None):
    starts = np.cumsum([0, *(widths or [1] * X.shape[1])])
    forced = np.isin(np.arange(len(starts) - 1), always)
    return Regression(X, y, starts, forced, g or float(len(y)), inclusion, family)


def mean_of(family, eta):
    return expit(eta) if family == "binomial" else np.exp(eta)


def separated_rows(family, Z, y):
    """Those whose likelihood some direction takes to 1, while it lowers no other row's."""
    free = np.ones(len(y), bool) if family == "binomial" else y == 0
    signed, count = Z[free] * np.where(y[free] > 0, 1, -1)[:, None], free.sum()
    found = linprog(
        np.append(np.zeros(Z.shape[1]), -np.ones(count)),
        np.hstack([-signed, np.eye(count)]),
        np.zeros(count),
        np.hstack([Z[~free], np.zeros((len(y) - count, count))]),
        np.zeros(len(y) - count),
        bounds=[(None, None)] * Z.shape[1] + [(0, 1)] * count,
    )
    free[free] = found.x[Z.shape[1] :] > 0.5
    return free


def maximum(family, Z, y):
    """The estimates, the log likelihood and the rows' weights."""

    def weights(b):
        mean = mean_of(family, Z @ b)
        return mean * (1 - mean) if family == "binomial" else mean

    def loss(b):
        return (np.logaddexp(0, Z @ b) if family == "binomial" else np.exp(Z @ b)).sum() - y @ Z @ b

    def gradient(b):
        return Z.T @ (mean_of(family, Z @ b) - y)

    def hessian(b):
        return Z.T * weights(b) @ Z

    b = minimize(loss, np.zeros(Z.shape[1]), jac=gradient, hess=hessian, method="trust-exact").x
    for _ in range(3):
        b = b - np.linalg.lstsq(hessian(b), gradient(b))[0]
    return b, -loss(b), weights(b)


class Fit(NamedTuple):
    height: float
    wald: float
    separated: bool
    slopes: np.ndarray
    covariance: np.ndarray
    centre: np.ndarray
    level: float
    information: float


def literal_fit(family, X, y):
    """None if the model is singular."""
    Z = np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / X.std(axis=0)])
    if np.linalg.matrix_rank(Z, 1e-8) < Z.shape[1]:
        return None
    if (apart := separated_rows(family, Z, y)).any():
        leverage = (Z @ np.linalg.pinv(Z)).diagonal()
        adjusted = (y + leverage / 2) / (1 + leverage if family == "binomial" else 1)
        b, _, weights = maximum(family, Z, adjusted)
        supremum = 0.0 if apart.all() else maximum(family, Z[~apart], y[~apart])[1]
    else:
        b, supremum, weights = maximum(family, Z, y)
    slopes, centre, total = b[1:] / X.std(axis=0), weights @ X / weights.sum(), weights.sum()
    information = (X - centre).T * weights @ (X - centre)
    rest = slopes, np.linalg.inv(information), centre, weights @ Z @ b / total, total
    return Fit(supremum - np.log(total) / 2, slopes @ information @ slopes, apart.any(), *rest)


def law_of_g(g, n):
    if not isinstance(g, str):
        return np.array([g]), np.zeros(1)
    grid, step = np.linspace(-30, 60, 3001, retstep=True)
    law = invgamma(0.5, scale=n / 2) if g == "zellner-siow" else lomax(0.5, scale=n)
    return np.exp(grid), law.logpdf(np.exp(grid)) + grid + np.log(step)


class Literal:
    """The first optional term varies slowest. `parts` has an entry for each model with mass."""

    def __init__(self, problem):
        self.family, optional, inclusion = problem.family, ~problem.always, problem.inclusion
        models = np.ones((2 ** optional.sum(), len(optional)), bool)
        models[:, optional] = list(itertools.product([False, True], repeat=optional.sum()))
        self.logs, self.parts = np.full(len(models), -np.inf), []
        gs, masses = law_of_g(problem.g, len(problem.y))
        for row, model in enumerate(models):
            columns, size = np.repeat(model, np.diff(problem.starts)), model[optional].sum()
            if fit := literal_fit(self.family, problem.X[:, columns], problem.y):
                terms = masses - columns.sum() / 2 * np.log1p(gs) - fit.wald / 2 / (1 + gs)
                if isinstance(inclusion, tuple):
                    prior = betaln(inclusion[0] + size, inclusion[1] + optional.sum() - size)
                else:
                    prior = np.log(np.where(model, inclusion, 1 - inclusion))[optional].sum()
                self.logs[row] = prior + fit.height + logsumexp(terms)
                self.parts.append((columns, fit, softmax(terms)))
        self.shrinkages, self.pip = gs / (1 + gs), softmax(self.logs) @ models
        self.probabilities = softmax(self.logs[self.logs > -np.inf])

    def moments(self):
        """The means and standard deviations of the intercept (its mean only) and coefficients."""
        first, second, intercept = *np.zeros((2, len(self.parts[0][0]))), 0.0
        for p, (columns, fit, law) in zip(self.probabilities, self.parts, strict=True):
            s, square = law @ self.shrinkages, law @ self.shrinkages**2
            first[columns] += p * s * fit.slopes
            second[columns] += p * (square * fit.slopes**2 + s * fit.covariance.diagonal())
            intercept += p * (fit.level - s * fit.centre @ fit.slopes)
        return intercept, first, np.sqrt(second - first**2)

    def predictions(self, X):
        total = 0.0
        for p, (columns, fit, law) in zip(self.probabilities, self.parts, strict=True):
            eta = fit.level + np.outer((X[:, columns] - fit.centre) @ fit.slopes, self.shrinkages)
            total += p * mean_of(self.family, eta) @ law
        return total

    def draws(self, X, count, rng):
        """Of the coefficients, and of the mean response at the rows of X."""
        slopes, means = [], []
        counts = rng.multinomial(count, self.probabilities)
        for times, (columns, fit, law) in zip(counts, self.parts, strict=True):
            s = rng.choice(self.shrinkages, (times, 1), p=law)
            noise = rng.normal(size=(times, columns.sum())) @ np.linalg.cholesky(fit.covariance).T
            slopes.append(np.zeros((times, len(columns))))
            slopes[-1][:, columns] = own = s * fit.slopes + np.sqrt(s) * noise
            levels = rng.normal(fit.level, fit.information**-0.5, (times, 1))
            means.append(mean_of(self.family, levels + own @ (X[:, columns] - fit.centre).T))
        return np.vstack(slopes), np.vstack(means)
