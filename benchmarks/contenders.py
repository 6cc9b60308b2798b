"""CPU times of contenders that may run out of time or memory, each in a process of its own."""

import math
import multiprocessing
import resource
import time
from typing import NamedTuple

import psutil

BYTES_ALLOWED = 12 * 10**9
SECONDS_ALLOWED = 40
SECONDS_OF_REPEATS = 0.5
# pyAgrum's ways to find the tables that matter to a query.
FINDERS = {"d-separation by tables": 2, "d-separation by nodes": 1, "all tables": 0}


class Timing(NamedTuple):
    cpu: float
    result: object


def timed(work, fewest=1):
    """The median run. If there are several, the first only warms it."""
    runs = []
    while len(runs) < (6 if sum(run.cpu for run in runs) < SECONDS_OF_REPEATS else fewest):
        began, result = time.process_time(), work()
        runs.append(Timing(time.process_time() - began, result))
    runs = sorted(runs[1:] or runs, key=lambda run: run.cpu)
    return runs[len(runs) // 2]


def apart(work, fewest=1, seconds=SECONDS_ALLOWED):
    """Time `work` in a child process. A string says why there is no time."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run():
        resource.setrlimit(resource.RLIMIT_AS, (BYTES_ALLOWED, BYTES_ALLOWED))
        try:
            sender.send(timed(work, fewest))
        except Exception as error:
            sender.send(f"failed: {' '.join(str(error).split())[:40] or type(error).__name__}")

    child = context.Process(target=run)
    child.start()
    sender.close()
    try:
        while not receiver.poll(0.2):
            if sum(psutil.Process(child.pid).cpu_times()[:2]) > seconds:
                return f"over {seconds:.0f} s"
        return receiver.recv()
    except EOFError:
        return "crashed"
    finally:
        child.kill()
        child.join()


def best_of(settings, fewest=1, seconds=SECONDS_ALLOWED):
    """The fastest setting's timing and name. If none finishes, the first one's failure."""
    best, failures = None, []
    for name, work in settings.items():
        enough = math.inf if best is None else 2 * (fewest * best[0].cpu + SECONDS_OF_REPEATS)
        timing = apart(work, fewest, min(enough, seconds))
        if isinstance(timing, str):
            failures.append((timing, name))
        elif best is None or timing.cpu < best[0].cpu:
            best = timing, name
    return best or failures[0]
