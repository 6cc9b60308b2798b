"""What the benchmarks share: the public data, timing, peak memory and Markdown rows."""

import argparse
import contextlib
import copy
import resource
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    result: Any


def arguments(description, sections):
    """Parse `[SECTION ..] [--data FOLDER]`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)} (default: all)")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA, help="the public data folder")
    parsed = parser.parse_args()
    if unknown := set(parsed.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    parsed.sections = parsed.sections or list(sections)
    return parsed


def present(path):
    if not path.exists():
        print(f"skipped: {path.name} is not in the data folder", file=sys.stderr)
    return path.exists()


def fresh(chain):
    """The same chain as a new object, so that nothing cached for it is reused."""
    return copy.copy(chain)


def cpu_time():
    """CPU seconds so far, with those of finished subprocesses. Other jobs hardly disturb it."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure(work, clock=time.perf_counter):
    """Time by the `clock`, and the process's peak resident memory during it."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # On Linux, this resets the peak.
    began = clock()
    result = work()
    return Run(clock() - began, _peak_bytes() / 1e9, result)


def side_by_side(*works, repeats=5, clock=time.perf_counter):
    """Warm each contender, run them in turn, and give each one's median run."""
    for work in works:
        work()
    rounds = [[measure(work, clock) for work in works] for _ in range(repeats)]
    return [
        sorted(runs, key=lambda run: run.seconds)[repeats // 2]
        for runs in zip(*rounds, strict=True)
    ]


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _peak_bytes():
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # Bytes, on macOS.
