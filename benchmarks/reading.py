"""How reading grows with the size of the file.

Run ``python benchmarks/reading.py [ENTRIES]``. Each format is read at ENTRIES (by default
200,000) and at ten times as many; linear growth shows as ratios near 10. To compare with another
version of blockmix, run it again with that version first on PYTHONPATH.
"""

import math
import multiprocessing
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow
from scipy import io, sparse

import blockmix as bm

DEGREE = 20


def graph(entries: int) -> sparse.coo_array:
    """Half of a connected graph with random weights, as files usually list it."""
    rng = np.random.default_rng(0)
    count = entries // DEGREE
    jumps = [1, 2, *rng.choice(np.arange(3, count // 2), DEGREE - 2, replace=False)]
    tails = np.repeat(np.arange(count), DEGREE)
    heads = (tails + np.tile(jumps, count)) % count
    return sparse.coo_array((rng.uniform(1, 2, len(tails)), (tails, heads)), (count, count))


def write_market(path: Path, entries: int) -> None:
    half = graph(entries)
    with path.open("wb") as file:
        io.mmwrite(file, half + half.T, symmetry="symmetric")


def write_edges(path: Path, entries: int, name: Callable[[int], object]) -> None:
    half = graph(entries)
    names = [str(name(state)) for state in range(half.shape[0])]
    edges = zip(half.row.tolist(), half.col.tolist(), half.data.tolist(), strict=True)
    with path.open("w") as file:
        file.writelines(f"{names[x]},{names[y]},{weight:.4f}\n" for x, y, weight in edges)


def write_matrix(path: Path, entries: int) -> None:
    weights = np.random.default_rng(0).random((math.isqrt(entries),) * 2)
    weights += weights.T
    np.savetxt(path, weights / weights.sum(axis=1, keepdims=True))


def write_trajectory(path: Path, entries: int) -> None:
    steps = np.random.default_rng(0).integers(100, size=entries)
    path.write_text("\n".join(map(str, steps.tolist())))


def write_draws(path: Path, entries: int) -> None:
    steps = enumerate(np.random.default_rng(0).integers(100, size=entries).tolist(), 1)
    path.write_text("chain,step,state\n" + "".join(f"0,{at},{state}\n" for at, state in steps))


WRITERS = {
    "Matrix Market": write_market,
    "edge list, ids from 0": partial(write_edges, name=int),
    "edge list, ids near 10^12": partial(write_edges, name=lambda state: 10**12 - 99_991 * state),
    "edge list, names": partial(write_edges, name="node{}".format),
    "full matrix": write_matrix,
    "trajectory": write_trajectory,
    "draws": write_draws,
}


def measure(path: Path) -> tuple[float, float]:
    """Seconds of processor time, and peak megabytes: Python's and NumPy's, plus Arrow's."""
    seconds = []
    for _ in range(2):  # The first pass may load compiled code.
        start = time.process_time()
        bm.read_chain(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    bm.read_chain(path)
    peak = tracemalloc.get_traced_memory()[1] + pyarrow.system_memory_pool().max_memory()
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main(entries: int = 200_000) -> None:
    print(f"| File | {entries:,} entries | {10 * entries:,} entries | Time | Memory |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        for title, write in WRITERS.items():
            results = []
            for size in (entries, 10 * entries):
                write(path, size)
                # Arrow's peak cannot be reset, so each file gets a new process.
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    results.append(pool.apply(measure, [path]))
            cells = [f"{seconds:.2f} s, {peak:.0f} MB" for seconds, peak in results]
            ratios = [f"{large / small:.1f}x" for small, large in zip(*results, strict=True)]
            print("|", " | ".join([title, *cells, *ratios]), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
