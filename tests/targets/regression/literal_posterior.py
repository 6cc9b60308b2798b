"""The g-prior posterior by one dense least-squares fit for each model, and data to try it on."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp, softmax
from scipy.stats import invgamma, lomax

from blockmix._targets.regression.interface import Regression


class Literal(NamedTuple):
    models: np.ndarray
    probabilities: np.ndarray
    coefficients: np.ndarray

    @property
    def pip(self):
        return self.probabilities @ self.models


def literal(X, y, g=None, inclusion=0.5):
    (n, d), X, y = X.shape, X - X.mean(axis=0), y - y.mean()
    g = g or n
    models = (np.arange(2**d)[:, None] >> np.arange(d) & 1).astype(bool)
    logs, coefficients = np.full(2**d, -np.inf), np.zeros((2**d, d))
    for state, model in enumerate(models):
        k, lengths = model.sum(), np.linalg.norm(X[:, model], axis=0)
        left, values, right = np.linalg.svd(X[:, model] / lengths, full_matrices=False)
        if k >= n or (k and (values.min() < 1e-9 or ((right.T / values) ** 2).sum(1).max() > 1e12)):
            continue
        coefficients[state, model] = g / (1 + g) * right.T @ (left.T @ y / values) / lengths
        residual = y - left @ (left.T @ y)
        if np.ndim(inclusion):
            prior = betaln(inclusion[0] + k, inclusion[1] + d - k)
        else:
            prior = k * np.log(inclusion) + (d - k) * np.log(1 - inclusion)
        fit = np.log(1 + g * (residual @ residual) / (y @ y))
        logs[state] = prior + (n - 1 - k) / 2 * np.log(1 + g) - (n - 1) / 2 * fit
    return Literal(models, softmax(logs), softmax(logs) @ coefficients)


def regression(kind="plain", n=30, d=8, noise=1.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d))
    X[:, 1] = X[:, 0] + 0.15 * X[:, 1]
    if kind == "duplicate":
        X[:, 1] = 3 - 2 * X[:, 0]
    elif kind == "sum":
        X[:, 3] = X[:, 0] + X[:, 2]
    elif kind == "rounded sum":  # Singular, though column 2 is far from the span of 0 and 3.
        X[:, 3] = X[:, 0] + 1e-3 * X[:, 2] + 3e-7 * X[:, 3]
    elif kind == "near copy":  # A correlation of about 0.999996.
        X[:, 1] = X[:, 0] + 0.0028 * rng.normal(size=n)
    y = X[:, 0] - 0.6 * X[:, 2] + noise * rng.normal(size=n)
    return X * np.logspace(-2, 3, d) + np.arange(d), 5 + 2 * y


def literal_evidence(g, n, k, u):
    """The log Bayes factor and the mean shrinkage, by brute force on a fine grid of log g."""
    grid, step = np.linspace(-40, 90, 26_001, retstep=True)
    gs = np.exp(grid) if isinstance(g, str) else np.array([g])
    logs = (n - 1 - k) / 2 * np.log1p(gs) - (n - 1) / 2 * np.log1p(gs * u)
    if g == "empirical":
        best = max((1 - u) / k / (u / (n - 1 - k)) - 1, 0) if 0 < k < n - 1 else 0
        log = literal_evidence(best, n, k, u)[0]
        assert log >= logs.max() - 1e-6 or k == n - 1
        return log, best / (1 + best)
    if g == "zellner-siow":
        logs += invgamma.logpdf(gs, 0.5, scale=n / 2) + grid + np.log(step)
    elif g == "hyper-g/n":
        logs += lomax.logpdf(gs, 0.5, scale=n) + grid + np.log(step)
    return logsumexp(logs), softmax(logs) @ (gs / (1 + gs))


def literal_terms(problem):
    """As `literal`, for a `Regression`. The first optional term varies slowest."""
    optional = ~problem.always
    models = np.ones((2 ** optional.sum(), len(optional)), bool)
    models[:, optional] = list(itertools.product([False, True], repeat=optional.sum()))
    logs, coefficients = map(np.array, zip(*(_fit(problem, m) for m in models), strict=True))
    return Literal(models, softmax(logs), softmax(logs) @ coefficients), logs


def log_weight(problem, terms):
    """Of the model that has `terms`, besides those that are always in."""
    return _fit(problem, problem.always | np.isin(np.arange(len(problem.always)), terms))[0]


def _fit(problem, model):
    X, y = problem.X - problem.X.mean(axis=0), problem.y - problem.y.mean()
    n, optional, inclusion = len(y), ~problem.always, problem.inclusion
    columns, coefficients = np.repeat(model, np.diff(problem.starts)), np.zeros(X.shape[1])
    k, lengths = columns.sum(), np.linalg.norm(X[:, columns], axis=0)
    left, values, right = np.linalg.svd(X[:, columns] / lengths, full_matrices=False)
    if k >= n or (k and (values.min() < 1e-9 or ((right.T / values) ** 2).sum(1).max() > 1e12)):
        return -np.inf, coefficients
    residual = y - left @ (left.T @ y)
    log, shrinkage = literal_evidence(problem.g, n, k, residual @ residual / (y @ y))
    coefficients[columns] = shrinkage * right.T @ (left.T @ y / values) / lengths
    if isinstance(inclusion, tuple):
        size = model[optional].sum()
        return log + betaln(inclusion[0] + size, inclusion[1] + optional.sum() - size), coefficients
    return log + np.log(np.where(model, inclusion, 1 - inclusion))[optional].sum(), coefficients


def problem_of(X, y, g=None, inclusion=0.5, always=(), widths=None):
    starts = np.cumsum([0, *(widths or [1] * X.shape[1])])
    forced = np.isin(np.arange(len(starts) - 1), always)
    return Regression(X, y, starts, forced, g or float(len(y)), inclusion)


def spectra(d, noise):
    """Columns that are smooth curves in eight dimensions, but for the `noise`."""
    rng = np.random.default_rng(0)
    bumps = np.exp(-(((np.linspace(0, 40, d) - np.linspace(0, 40, 8)[:, None]) / 15) ** 2))
    X = rng.normal(size=(100, 8)) @ bumps + noise * rng.normal(size=(100, d))
    return X, X[:, d // 8] - X[:, 3 * d // 4] + rng.normal(size=100)
