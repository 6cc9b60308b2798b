"""The g-prior posterior by one dense least-squares fit for each model, and data to try it on."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln, softmax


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
