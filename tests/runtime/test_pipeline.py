"""Parts are built within their entries, once, and a user's own functions are left alone."""

import numba
import numpy as np
import pytest
from numba.core import event

from blockmix._runtime.jit import define_part, fused, subroutine
from blockmix._runtime.pipeline import Pipeline, SeparatePipeline

entry = numba.njit(pipeline_class=Pipeline, _nrt=False)


@subroutine
def total(values):
    result = 0.0
    for value in values:
        result += value
    return result


def test_a_part_is_compiled_once_for_callers_with_other_options():
    @subroutine
    def half(x):
        return x / 2

    @fused
    def quarter(x):
        return half(half(x))

    @subroutine
    def eighth(x):
        return half(quarter(x))

    with event.install_recorder("numba:compile") as recorder:
        assert entry(lambda x: eighth(x))(16.0) == 2.0
    started = [one.data["dispatcher"].py_func for _, one in recorder.buffer if one.is_start]
    assert started.count(half) == 1


def test_an_entry_shares_no_code_with_another():
    function = entry(lambda values: total(values))
    assert function(np.arange(5.0)) == 10.0
    definitions = function.inspect_llvm(function.signatures[0]).splitlines()
    assert not [line for line in definitions if line.startswith("define linkonce_odr")]


def test_a_separate_part_stays_a_call():
    def triple(x):
        return 3 * x

    define_part(triple, lambda x: triple, pipeline_class=SeparatePipeline)
    function = entry(lambda x: triple(x))
    assert function(2.0) == 6.0
    lines = function.inspect_llvm(function.signatures[0]).splitlines()
    assert [line for line in lines if " call " in line and "triple" in line]


def test_a_part_can_raise_and_print(capsys):
    @subroutine
    def complain(x):
        print(x)
        raise ValueError("too large")

    with pytest.raises(ValueError, match="too large"):
        entry(lambda x: complain(x))(7)
    assert capsys.readouterr().out == "7\n"


def test_a_users_function_compiles_as_ever_and_may_call_a_part():
    function = numba.njit(lambda count: total(np.ones(count)))
    assert function(4) == 4.0
    assert "optnone" not in function.inspect_llvm(function.signatures[0])
