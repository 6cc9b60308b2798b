"""What a first run costs: each command with an empty cache of compiled code, and then again.

    python benchmarks/first_run.py [CASE ..]

The seconds are the CPU time of the whole process, from its start.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import arguments, header, row

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
WELLS = EXAMPLES / "four_wells.mtx"
MAGNET = """
import numba
import blockmix as bm

bm.sample_binary(numba.njit(lambda x: 0.02 * (2.0 * x.sum() - len(x)) ** 2), 40, rng=0)
"""


def command(*words):
    return ["-m", "blockmix", *words, "--seed", "0"]


CASES = {
    "infer-exact": command("infer", EXAMPLES / "pump_station.bif", "--given", "pressure=low"),
    "infer-sampled": command("infer", "glass.uai", "--method", "averaged", "--precision", "0.05"),
    "infer-both": command("infer", "glass.uai", "--largest-table", "256", "--precision", "0.05"),
    "select-exact": command("select", EXAMPLES / "yields.csv", "--response", "yield"),
    "select-sampled": command("select", "wide.csv", "--response", "y"),
    "partition": command("partition", WELLS, "-k", "4"),
    "partition-relaxation": command("partition", WELLS, "-k", "4", "--objective", "relaxation"),
    "sample": command("sample", WELLS, "blocks.csv", "--steps", "10000", "-o", "draws.csv"),
    "sample_binary": ["-c", MAGNET],
}


def write_glass(path, rng, side=16):
    """A spin glass, and apart from it a pair of variables whose table has a zero."""
    names, d = np.arange(side**2).reshape(side, side), side**2 + 2
    edges = [*zip(names[:, :-1].flat, names[:, 1:].flat, strict=True)]
    edges += [*zip(names[:-1].flat, names[1:].flat, strict=True), (d - 2, d - 1)]
    tables = np.exp(rng.normal(0, 1, (len(edges), 4)))
    tables[-1, 0] = 0
    lines = ["MARKOV", d, "2 " * d, len(edges), *(f"2 {a} {b}" for a, b in edges)]
    lines += ["4 " + " ".join(map(str, table)) for table in tables]
    path.write_text("\n".join(map(str, lines)))


def write_regression(path, rng, n=200, d=60):
    X = rng.normal(size=(n, d))
    table = np.column_stack([X[:, :5].sum(axis=1) + rng.normal(size=n), X])
    names = ",".join(["y", *(f"x{j}" for j in range(d))])
    np.savetxt(path, table, delimiter=",", header=names, comments="")


def cpu_seconds(words, folder, cache):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    cases = arguments(__doc__.splitlines()[0], CASES).sections
    header("Case", "First run, CPU seconds", "Second run")
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(0)
        write_glass(folder / "glass.uai", rng)
        write_regression(folder / "wide.csv", rng)
        quadrants = (f"{state + 1},{state // 72 * 2 + state % 12 // 6}" for state in range(144))
        (folder / "blocks.csv").write_text("\n".join(["state,block", *quadrants]))
        for case in cases:
            row(case, *(f"{cpu_seconds(CASES[case], folder, folder / case):.1f}" for _ in range(2)))


if __name__ == "__main__":
    main()
