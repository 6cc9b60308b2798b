import multiprocessing
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from targets.density.densities import at_most_two, ising
from targets.density.exact_rows import bits

import blockmix as bm
from blockmix._targets.density import solve

fast_ising = numba.njit(ising)


@pytest.fixture(autouse=True)
def never_listed(monkeypatch):
    """These densities are small so that their means are known, but they are to be sampled."""
    monkeypatch.setattr(solve, "MAX_STATES", 0)


def true_mean(log_density, d):
    states = np.array([bits(state, d) for state in range(2**d)])
    weights = np.exp([log_density(x) for x in states])
    return weights @ states / weights.sum()


@pytest.mark.parametrize("update", ["metropolis", "gibbs"])
def test_averaging_finds_the_triangles_and_the_true_means(update):
    sample = bm.sample_binary(fast_ising, 7, steps=10_000, update=update, rng=0)
    assert sample.draws.shape == (4, 10_000, 7)
    assert set(sample.windows) - {tuple(range(6))} == {(0, 1, 2), (3, 4, 5)}
    assert (np.abs(sample.mean - true_mean(ising, 7)) < 4 * sample.mcse).all()
    assert sample.ess.min() > 10_000
    assert not sample.draws.flags.writeable


def test_without_windows_the_chains_disagree():
    with pytest.warns(bm.InputWarning) as caught:
        sample = bm.sample_binary(fast_ising, 7, steps=500, windows=(), rng=0)
    assert "disagree on coordinates" in str(caught[-1].message)
    assert sample.windows == ()
    assert sample.ess.min() < 50


def test_wrong_windows_cost_only_speed():
    sample = bm.sample_binary(fast_ising, 7, steps=150_000, windows=[(0, 6), (2, 3)], rng=0)
    assert (np.abs(sample.mean - true_mean(ising, 7)) < 4 * sample.mcse).all()


@pytest.mark.parametrize("update", ["metropolis", "gibbs"])
def test_python_and_compiled_densities_give_the_same_draws(update):
    slow, fast = (
        bm.sample_binary(f, 7, steps=300, update=update, rng=1) for f in (ising, fast_ising)
    )
    np.testing.assert_array_equal(slow.draws, fast.draws)


def test_executors_give_the_same_draws():
    expected = bm.sample_binary(ising, 7, steps=200, rng=2).draws
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, spawn) as processes:
        for executor in (threads, processes):
            sample = bm.sample_binary(fast_ising, 7, steps=200, rng=2, executor=executor)
            np.testing.assert_array_equal(sample.draws, expected)
        with pytest.raises(bm.InputError, match="top level"):
            bm.sample_binary(lambda x: 0.0, 2, executor=processes)


def test_a_python_density_stays_in_the_calling_thread_and_may_spoil_its_argument():
    threads = set()

    def careless(x):
        threads.add(threading.get_ident())
        value = ising(x)
        x[:] = 0
        return value

    sample = bm.sample_binary(careless, 7, steps=200, rng=2)
    assert threads == {threading.get_ident()}
    np.testing.assert_array_equal(sample.draws, bm.sample_binary(ising, 7, steps=200, rng=2).draws)


def test_a_restricted_support_is_never_left():
    start = np.zeros(30, bool)
    with pytest.raises(bm.InputError, match="Give a start"):
        bm.sample_binary(at_most_two, 30, rng=0)
    sample = bm.sample_binary(numba.njit(at_most_two), 30, start=start, rng=0)
    assert sample.draws.sum(axis=2).max() == 2
    first = np.exp(0.1) * 30
    assert abs(sample.mean[0] - first / (first + 1 + 29 + 406)) < 4 * sample.mcse[0]
    assert not start.any()


def test_a_support_that_flips_cannot_cross():
    def exactly_one(x):
        return 0.0 if x.sum() == 1 else -np.inf

    options = {"start": [1, 0, 0], "steps": 1000, "rng": 0}
    with pytest.warns(bm.InputWarning, match="No chain ever left"):
        bm.sample_binary(exactly_one, 3, windows=(), **options)
    sample = bm.sample_binary(exactly_one, 3, windows=[(0, 1, 2)], **options)
    assert (np.abs(sample.mean - 1 / 3) < 4 * sample.mcse).all()


def test_a_flat_density_is_not_periodic():
    sample = bm.sample_binary(lambda x: 0, 2, steps=500, rng=0)
    assert len(np.unique(sample.draws[0], axis=0)) == 4


def test_a_compiled_density_may_have_its_own_signature():
    density = numba.njit("int32(uint8[:])")(lambda x: 2 * x[0])
    sample = bm.sample_binary(density, 1, rng=0)
    assert abs(sample.mean[0] - 1 / (1 + np.exp(-2))) < 4 * sample.mcse[0]


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_nan_is_refused_with_its_state(wrap):
    density = wrap(lambda x: np.nan if x.sum() == 12 else float(x.sum()))
    with pytest.raises(bm.InputError, match=r"nan at \[1 1 1 1 1 1 1 1 1 1 1 1\]"):
        bm.sample_binary(density, 12, start=np.zeros(12), windows=(), rng=0)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_the_density_s_own_error_reaches_the_caller(wrap):
    def failing(x):
        if x.sum() == 12:
            raise KeyError("mine")
        return float(x.sum())

    with pytest.raises(KeyError, match="mine") as caught:
        bm.sample_binary(wrap(failing), 12, start=np.zeros(12), windows=(), rng=0)
    assert "at the state [1 1 1 1 1 1 1 1 1 1 1 1]" in caught.value.__notes__[0]


def spoiling(x):
    x[0] ^= 1
    return 0.0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_density": 3}, "must be a function"),
        ({"log_density": lambda x: x * 1.0}, "one real number"),
        ({"log_density": lambda x: None}, "one real number"),
        ({"log_density": lambda x: np.inf}, "returned inf"),
        ({"log_density": lambda x, r=np.random.default_rng(0): r.random()}, "two different"),  # noqa: B008
        ({"log_density": numba.njit(spoiling)}, "changes its argument"),
        ({"log_density": at_most_two, "start": [1] * 7}, "-inf at the start"),
        ({"d": 0}, "d must be"),
        ({"steps": 10**11}, "GB of memory"),
        ({"start": [0, 1]}, "shape"),
        ({"start": [-1] * 7}, "zeros and ones"),
        ({"windows": [(0, 7)]}, "from 0 to 6"),
        ({"windows": [(1, 1)]}, "different coordinates"),
        ({"windows": [range(7)]}, "2 to 6"),
        ({"windows": [0, 1]}, "sequence of groups"),
        ({"update": "exact"}, "update must be"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(bm.InputError, match=message):
        bm.sample_binary(**{"log_density": ising, "d": 7, "rng": 0, **changes})


@pytest.mark.parametrize("steps", [8, 301, 500])
def test_rhat_is_arviz_s(steps):
    arviz = pytest.importorskip("arviz")
    with warnings.catch_warnings(action="ignore", category=bm.InputWarning):
        sample = bm.sample_binary(lambda x: 3.0 * (x[0] == x[1]), 3, steps=steps, windows=(), rng=0)
    data = sample.to_arviz()
    assert data.posterior["x"].dims == ("chain", "draw", "coordinate")
    np.testing.assert_array_equal(data.posterior["x"], sample.draws)
    np.testing.assert_allclose(sample.rhat, arviz.rhat(data, method="split")["x"], rtol=1e-9)


def test_a_constant_coordinate_has_no_diagnostics_and_no_warning():
    sample = bm.sample_binary(lambda x: -900.0 * x[0], 2, steps=100, rng=0)
    assert np.isnan([sample.ess[0], sample.rhat[0]]).all()
    assert "constant coordinates  1" in repr(sample)
    assert sample.converged


def test_a_parallel_density_survives_threads_under_the_workqueue_layer():
    script = """
from concurrent.futures import ThreadPoolExecutor
import numba, blockmix as bm
from blockmix._engine.core import runner

runner._LEAST_TASK = 1  # So that even short runs go to several threads.

@numba.njit(parallel=True)
def density(x):
    total = 0.0
    for j in numba.prange(len(x)):
        total += 0.5 * x[j]
    return total

for executor in (None, ThreadPoolExecutor(2)):
    print(bm.sample_binary(density, 2, steps=20, windows=(), rng=0, executor=executor).mean[0])
"""
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue", "NUMBA_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([1 / (1 + np.exp(-0.5))] * 2)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_a_density_may_be_undefined_where_no_chain_goes(wrap):
    with pytest.warns(bm.InputWarning, match=r"no chain came near.*ZeroDivision.*\[0 0 0"):
        sample = bm.sample_binary(wrap(lambda x: 1 / int(x.sum())), 80, steps=100, rng=0)
    assert sample.converged
    np.testing.assert_allclose(sample.mean, 0.5, atol=0.01)
