"""How often intervals and credible sets hold the truth: `python benchmarks/selection_coverage.py`.

Each data set is drawn from the prior that its fit then uses, so a correct posterior must cover at
exactly its stated rate. (The intercept and the noise have invariant priors, so any value of them
serves.) `selection_coverage.py 200` uses 200 data sets for each row, and not 500.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import blockmix as bm

LEVEL = 0.95
SETTINGS = {
    "10 predictors, g = n, exact": {"rows": 40, "blocks": 2, "g": 40.0, "inclusion": 0.2},
    "10 predictors, Zellner-Siow, exact": {
        "rows": 20,
        "blocks": 2,
        "g": "zellner-siow",
        "inclusion": 0.2,
    },
    "100 predictors, g = n, sampled": {"rows": 100, "blocks": 20, "g": 100.0, "inclusion": 0.03},
    "100 predictors, hyper-g/n, sampled": {
        "rows": 100,
        "blocks": 20,
        "g": "hyper-g/n",
        "inclusion": 0.03,
    },
}


def draw_g(g, rows, rng):
    if g == "zellner-siow":
        return rows / rng.chisquare(1)
    return rows * (rng.random() ** -2 - 1) if g == "hyper-g/n" else g


def trial(rng, rows, blocks, g, inclusion, new=5):
    """Blocks of five predictors correlated at 0.9, and a three-level factor that is always in."""
    X = 3 * rng.normal(size=(rows + new, blocks, 1)) + rng.normal(size=(rows + new, blocks, 5))
    X, site = X.reshape(rows + new, -1), np.arange(rows + new) % 3
    design = np.column_stack([X, site == 1, site == 2])
    design -= design[:rows].mean(axis=0)
    causal = np.append(rng.random(X.shape[1]) < inclusion, [True, True])
    triangle, truth = np.linalg.qr(design[:rows, causal], mode="r"), np.zeros(len(causal))
    spread = np.sqrt(draw_g(g, rows, rng))
    truth[causal] = spread * np.linalg.solve(triangle, rng.normal(size=causal.sum()))
    y = 7 + design @ truth + rng.normal(size=rows + new)

    table = pd.DataFrame(X).assign(site=pd.Categorical(site))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.InputWarning)
        fit = bm.select_variables(
            table[:rows], y[:rows], g=g, inclusion=inclusion, always=["site"], steps=5000, rng=rng
        )
    low, high = fit.interval(LEVEL)
    inside = (low <= truth) & (truth <= high)
    least, most = fit.predict_interval(table[rows:], LEVEL)
    sets = fit.credible_sets
    return {
        "always": inside[-2:],
        "optional": inside[:-2],
        "predictive": (least <= y[rows:]) & (y[rows:] <= most),
        "sets": np.array([causal[list(found.predictors)].any() for found in sets]),
        "stated": np.array([found.probability for found in sets]),
        # If the posterior is right, the squared errors and the variances have the same mean.
        "squares": ((fit.coefficients - truth)[-2:] / fit.sd[-2:]) ** 2,
    }


def rates(trials, seed=0, **setting):
    """Each figure's mean and standard error, which allows for dependence within a data set."""
    rng = np.random.default_rng(seed)
    results = [trial(rng, **setting) for _ in range(trials)]
    found = {}
    for key in results[0]:
        totals, counts = np.array([(r[key].sum(), len(r[key])) for r in results], float).T
        mean = totals.sum() / counts.sum()
        found[key] = mean, np.linalg.norm(totals - mean * counts) / counts.sum()
    return found


def main():
    from harness import header, row

    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    header(
        "Setting",
        "Coefficient, always in",
        "Coefficient, optional",
        "New response",
        "Credible set",
        "Its stated probability",
        "Squared error / variance",
    )
    for name, setting in SETTINGS.items():
        row(name, *(f"{a:.3f} ± {b:.3f}" for a, b in rates(trials, **setting).values()))


if __name__ == "__main__":
    main()
