"""Write yields.csv: a made-up field trial, in which rain, nitrogen and the soil set the yield."""

from pathlib import Path

import numpy as np

PLOTS = 120

rng = np.random.default_rng(0)
rain = rng.normal(600, 80, PLOTS)
columns = {
    "rain": rain,
    "moisture": rain / 20 + rng.normal(0, 0.3, PLOTS),  # Nearly a copy of rain.
    "nitrogen": rng.uniform(50, 200, PLOTS),
    "slope": rng.uniform(0, 10, PLOTS),
    "altitude": rng.normal(200, 40, PLOTS),
}
soil = rng.choice(["clay", "loam", "sand"], PLOTS)
harvest = rain / 100 + columns["nitrogen"] / 80 - (soil == "sand") + rng.normal(0, 0.7, PLOTS)
cells = np.column_stack([harvest.round(2), soil, *(c.round(1) for c in columns.values())])
header = ",".join(["yield", "soil", *columns])
np.savetxt(Path(__file__).with_suffix(".csv"), cells, "%s", ",", header=header, comments="")
