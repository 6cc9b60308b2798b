"""The paper's method at 2^20 states, in this checkout and in others, one process after another."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from harness import header, row

SEARCH = """
import sys, time
import blockmix as bm
bm.partition(bm.models.curie_weiss(17, 1.5), 4, method="spectral", starts=1, rng=0)  # Compiles.
chain, began = bm.models.curie_weiss(20, 1.5), time.process_time()
best = bm.partition(chain, 4, method="spectral", rng=int(sys.argv[1]))
print(time.process_time() - began, best.value)
"""


def run(checkout, seed):
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    words = [sys.executable, "-c", SEARCH, str(seed)]
    return map(float, subprocess.check_output(words, env=environment).split())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="*", type=Path, help="folders of other checkouts")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for other in options.others:
        if not (other / "src" / "blockmix").is_dir():
            parser.error(f"{other} holds no src/blockmix")
    header("Checkout", "CPU seconds", "Over this checkout's", "F")
    times = []
    for checkout in (Path(__file__).resolve().parents[1], *options.others):
        seconds, value = run(checkout, options.seed)
        times.append(seconds)
        row(checkout.name, f"{seconds:.1f}", f"{seconds / times[0]:.2f}", f"{value:.4f}")
