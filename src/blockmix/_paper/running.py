"""How much the experiments compute, and how their independent pieces reach the workers."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from blockmix._runtime.blas import one_blas_thread
from blockmix._runtime.errors import InputWarning
from blockmix._runtime.parallel import Workers

Record: TypeAlias = dict[str, Any]  # Holds only what JSON can.
Task: TypeAlias = Callable[[], Any]  # A partial of a module-level function, so that it pickles.

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_lock = threading.Lock()
_holders: list[ExitStack] = []


@dataclass(frozen=True)
class Effort:
    """How often each thing is repeated. The paper reports a single run of each."""

    seeds: int = 16
    grids: int = 4
    data_sets: int = 8
    refined: int = 3  # The first seeds, or data sets, also get method="auto".
    single_starts: int = 4000


class Outcome(NamedTuple):
    """What an experiment found. The seed fixes `results`; `timings` differ from run to run."""

    results: Record
    timings: Record


def gather(workers: Workers, title: str, **groups: Sequence[Task]) -> dict[str, list[Any]]:
    """Run all the groups' tasks at once.

    Groups differ in cost a thousandfold, and the time left is reckoned from the share of tasks
    done. So each group is spread evenly over the run, out of step with the others.
    """
    places = sorted(
        ((index + number * _GOLDEN_RATIO % 1) / len(group), name, index)
        for number, (name, group) in enumerate(groups.items())
        for index in range(len(group))
    )
    with _expecting_collapse():
        tasks = [groups[name][index] for _, name, index in places]
        results = workers.map(_perform, tasks, title=title)
    found: dict[str, list[Any]] = {name: [] for name in groups}
    for (_, name, _), result in zip(places, results, strict=True):
        found[name].append(result)
    return found


def _perform(task: Task) -> Any:
    with _expecting_collapse(), one_blas_thread():
        return task()


@contextmanager
def _expecting_collapse() -> Iterator[None]:
    """The paper's unconstrained runs put nearly all the mass in one block, and the page says so.

    Warning filters are process-wide, so the first thread in sets ours and the last out lifts it.
    """
    with _lock:
        _holders.append(ExitStack())
        if len(_holders) == 1:
            _holders[0].enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "The partition collapsed", InputWarning)
    try:
        yield
    finally:
        with _lock:
            _holders.pop().close()
