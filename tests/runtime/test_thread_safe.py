import os
import runpy
import subprocess
import sys
import types

import numba
import numpy as np
import pytest
from numba.extending import overload, register_jitable

from blockmix._runtime.jit import thread_safe


@numba.njit(parallel=True)
def parallel(x):
    total = 0.0
    for i in numba.prange(len(x)):
        total += x[i]
    return total


@numba.njit
def serial(x):
    return np.sum(x) if len(x) < 2 else serial(x[1:])


@register_jitable
def helper(x):
    return parallel(x)


package = types.ModuleType("package")
package.module = types.ModuleType("module")
package.module.density = parallel


def closing_over(callee):
    return numba.njit(lambda x: callee(x))


CALLERS = {
    "itself": parallel,
    "global": numba.njit(lambda x: parallel(x)),
    "closure of a closure": closing_over(closing_over(parallel)),
    "attribute": numba.njit(lambda x: package.module.density(x)),
    "inner function": numba.njit(lambda x: (lambda y: parallel(y))(x)),
    "default": numba.njit(lambda x, callee=parallel: callee(x)),
    "jitable": numba.njit(lambda x: helper(x)),
}


@pytest.fixture
def workqueue(monkeypatch):
    monkeypatch.setattr(numba, "threading_layer", lambda: "workqueue")


def test_serial_compiled_code_is_safe_and_plain_python_is_not(workqueue):
    assert thread_safe(serial)
    caller = closing_over(numba.njit(lambda x: x[0]))
    caller(np.ones(2))
    assert thread_safe(caller)
    assert not thread_safe(serial.py_func)
    assert not thread_safe(sum)


@pytest.mark.parametrize("route", CALLERS)
@pytest.mark.parametrize(("layer", "safe"), [("workqueue", False), ("omp", True), ("tbb", True)])
def test_a_parallel_callee_is_as_safe_as_the_layer(route, layer, safe, monkeypatch):
    monkeypatch.setattr(numba, "threading_layer", lambda: layer)
    assert thread_safe(CALLERS[route]) is safe


def test_a_parallel_callee_behind_an_overload_shows_once_compiled(workqueue):
    def stub(x):
        raise NotImplementedError

    overload(stub)(lambda x: lambda x: parallel(x))
    caller = closing_over(stub)
    assert caller(np.ones(3)) == 3
    assert not thread_safe(caller)


CACHED = """
import numba
from numba.extending import overload

def stub(x): ...
overload(stub, jit_options={{"parallel": {}}})(lambda x: lambda x: x.sum())

@numba.njit(cache=True)
def density(x):
    return stub(x)
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_parallel", [False, True])
def test_code_from_a_cache_gets_the_same_answer(is_parallel, workqueue, tmp_path):
    (tmp_path / "model.py").write_text(CACHED.format(is_parallel))
    for hits in (0, 1):
        density = runpy.run_path(str(tmp_path / "model.py"), run_name="__main__")["density"]
        assert (density(np.ones(3)), len(density.stats.cache_hits)) == (3, hits)
        assert thread_safe(density) is not is_parallel


def test_the_real_workqueue_layer_is_recognised_before_any_parallel_loop_has_run():
    script = (
        "import numba; from blockmix._runtime.jit import thread_safe;"
        "print(thread_safe(numba.njit(parallel=True)(lambda x: x.sum())))"
    )
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.strip() == "False"
