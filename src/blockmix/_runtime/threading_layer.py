"""Whether a user's compiled function can share Numba's pool of threads with other callers."""

from typing import Any

import numba
from numba.extending import is_jitted

from blockmix._runtime import sources


def layer_is_thread_safe() -> bool:
    """The `workqueue` layer aborts the process when two threads enter parallel loops at once."""
    numba.get_num_threads()  # Numba chooses its layer on first use.
    return numba.threading_layer() in ("tbb", "omp")


def has_parallel_loops(function: Any) -> bool:
    """Whether `function`, or anything that it calls, is compiled with `parallel=True`.

    Names reveal the callees of code that is not compiled yet, or was loaded from a cache. The
    compiled code reveals those that no name leads to, such as an `@overload`.
    """
    callees = filter(is_jitted, sources.reachable([function]))
    return any(one.targetoptions.get("parallel") or _launches_threads(one) for one in callees)


def _launches_threads(dispatcher: Any) -> bool:
    for result in list(dispatcher.overloads.values()):
        # Code from a cache has no metadata and cannot be inspected, but asks for the pool to start.
        inspectable = result.metadata is not None
        if result.reload_init or (
            inspectable and "numba_parallel_for" in result.library.get_llvm_str()
        ):
            return True
    return False
