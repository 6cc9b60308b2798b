"""The regressions that the selection benchmarks use."""

import numpy as np
import pandas as pd
from harness import present

from blockmix._paper.recipe import proxy_pairs
from blockmix._targets.regression.interface import BetaBinomial, Regression

# The file, g (by default the number of rows) and the inclusion prior.
PUBLISHED = {
    "ozone35": ("ozone35.csv", 178, 0.2),
    "meats": ("meats.csv", 215, 0.05),
    "datafls": ("datafls.csv", 1681, 0.5),
    "diabetes64": ("diabetes64.csv", None, BetaBinomial(1, 1)),
    "sdm": ("sdm.csv", None, 7 / 67),
    "n3finemapping": ("n3finemapping.csv.gz", None, 0.003),
    "riboflavin": ("riboflavin.csv.gz", None, 5 / 4088),
}
# The paper's recipe, with so many pairs of proxies in place of a file.
CASES = PUBLISHED | {"recipe60": (30, 80, 0.05), "recipe200": (100, 80, 0.015)}


def load(name, folder):
    """The regression, or None if its file is absent."""
    source, g, inclusion = CASES[name]
    if isinstance(source, int):
        X, y, _ = proxy_pairs(0, pairs=source)
    elif present(path := folder / "regression" / source):
        table = pd.read_csv(path).select_dtypes("number")
        y = table.pop("fat" if name == "meats" else "y").to_numpy(float)
        X = table.drop(columns=["rownames", "water", "protein"], errors="ignore").to_numpy(float)
    else:
        return None
    d = X.shape[1]
    return Regression(X, y, np.arange(d + 1), np.zeros(d, bool), float(g or len(y)), inclusion)
