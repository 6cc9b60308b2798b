import ast
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import blockmix
from blockmix._runtime.jit import compiled, fused, hot, thread_safe


@fused
def scaled(values, at, factor=2):
    return factor * values[at]


@hot
def first_scaled(values):
    return scaled(values, 0)


@compiled
def same(value):
    return value


def test_python_and_compiled_code_call_a_function_alike():
    values = np.array([3.0, 4.0])
    assert first_scaled(values) == scaled(values, 0) == 6
    assert scaled(values, factor=0.5, at=1) == 2


def test_each_kind_of_argument_gets_its_own_code():
    for value in (2**63, -1, True, 0.5, np.float32(0.25), None, (1, 2), (1, 2.5), "a"):
        assert repr(same(value)) == repr(value.item() if hasattr(value, "item") else value)
    table = np.arange(6.0).reshape(2, 3)
    for array in (table, table.T, table[:, ::2], table[0], np.broadcast_to(1, 2)):
        np.testing.assert_array_equal(same(array), array, strict=True)


def test_only_numbas_public_modules_are_imported():
    public = {"numba", "numba.extending", "numba.core.event", "numba.core.cgutils"}
    imported = set()
    for path in Path(blockmix.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                origin = getattr(node, "module", None)
                names = [".".join(filter(None, [origin, alias.name])) for alias in node.names]
                imported |= set() if origin in public and "._" not in str(names) else set(names)
    assert {name for name in imported if name.startswith("numba")} <= public
    assert "numba.core.event" in imported


def test_plain_python_is_never_thread_safe():
    assert not thread_safe(lambda x: x)
    assert not thread_safe(sum)


@pytest.mark.parametrize(("layer", "safe"), [("workqueue", False), ("omp", True), ("tbb", True)])
def test_compiled_code_is_as_safe_as_the_threading_layer(layer, safe, monkeypatch):
    monkeypatch.setattr(numba, "threading_layer", lambda: layer)
    assert thread_safe(numba.njit(lambda x: x)) is safe


HIDDEN_PARALLEL_LOOP = """
import numba, numpy as np
from numba.extending import overload
from blockmix._runtime.jit import thread_safe

def stub(x): ...
overload(stub, jit_options={"parallel": True})(lambda x: lambda x: x.sum())

@numba.njit(cache=True)
def density(x):
    return stub(x)

for function in (numba.njit(lambda x: x[0]), density):
    function(np.ones(3))
    print(thread_safe(function), len(function.stats.cache_hits))
"""


def test_a_parallel_loop_shows_after_a_first_call_even_from_a_cache(tmp_path):
    (tmp_path / "model.py").write_text(HIDDEN_PARALLEL_LOOP)
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    for hits in "01":
        command = [sys.executable, tmp_path / "model.py"]
        output = subprocess.check_output(command, env=environment, text=True)
        assert output.split() == ["True", "0", "False", hits]
