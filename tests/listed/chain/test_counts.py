import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from blockmix import Chain, InputError, InputWarning
from blockmix._listed.chain.trajectories import ranked, transition_counts


def test_the_estimate_is_deeptimes():
    from deeptime.markov.tools.estimation import transition_matrix

    counts = np.random.default_rng(0).poisson(2.0, (12, 12)).astype(float)
    expected = transition_matrix(counts, reversible=True, maxerr=1e-14)
    np.testing.assert_allclose(Chain.from_counts(counts).P.toarray(), expected, atol=1e-11)


@pytest.mark.parametrize(("count", "up"), [(1000, 50), (60, 5)])
def test_a_slow_or_steep_chain_is_estimated_accurately(count, up):
    # Any chain on a line is reversible, so here the estimate is the counts, normalized.
    rng = np.random.default_rng(0)
    bands = [rng.integers(low, 2 * low, count - 1) for low in (up, 50)]
    counts = sparse.diags_array([*bands, np.full(count, 700)], offsets=[1, -1, 0], dtype=float)
    expected = Chain(sparse.diags_array(1 / counts.sum(axis=1)) @ counts)
    np.testing.assert_allclose(Chain.from_counts(counts).pi, expected.pi, rtol=1e-8)


def test_counts_need_no_deeptime(monkeypatch):
    monkeypatch.setitem(sys.modules, "deeptime.markov.tools.estimation", None)
    np.testing.assert_allclose(Chain.from_counts([[1, 3], [2, 2]]).pi, [0.4, 0.6])


@given(st.lists(st.lists(st.integers(-1, 3), min_size=4), max_size=3), st.integers(1, 3))
def test_no_move_is_counted_across_a_gap_or_between_runs(runs, lag):
    runs = [[0, 1, 2, 3], *runs]
    expected = np.zeros((4, 4))
    for run in runs:
        for start in range(len(run) - lag):
            if -1 not in run[start : start + lag + 1]:
                expected[run[start], run[start + lag]] += 1
    np.testing.assert_array_equal(transition_counts(runs, lag)[0].toarray(), expected)


@pytest.mark.parametrize(
    ("runs", "names"),
    [
        ([5, 5, 10**12, -1, 10**12, 5], [5, 10**12]),
        (np.array([[5, 5, 9], [9, 5, -1]], dtype=np.int8), [5, 9]),
        ([np.array([5, 5, 9], dtype=np.uint64), np.array([9.0, 5.0])], [5, 9]),
        (np.array([5, 5, 9, np.nan, 9, 5])[:, None], [5, 9]),
        (np.ma.masked_equal([5, 5, 9, 0, 9, 5], 0), [5, 9]),
        (pd.Series([5, 5, 9, None, 9, 5], dtype="Int64", index=range(3, 9)), [5, 9]),
        (pd.DataFrame({"sky": ["a", "a", "b", None, "b", "a"]}, dtype="string"), ["a", "b"]),
        ((run for run in (["a", "a", "b"], ["b", "a"])), ["a", "b"]),
        ([(0, 0), (0, 0), (0, 1), None, (0, 1), (0, 0)], [(0, 0), (0, 1)]),
    ],
)
def test_runs_come_in_many_containers(runs, names):
    chain = Chain.from_trajectories(runs)
    assert chain.states.tolist() == names
    np.testing.assert_allclose(chain.P.toarray(), [[0.5, 0.5], [1, 0]], atol=1e-12)


def test_a_last_state_that_is_never_left():
    run = ["a", "a", "b", "a", "b", "b", "end"]
    with pytest.raises(InputError, match=r"'end' is never left.*--largest-component"):
        Chain.from_trajectories(run)
    with pytest.warns(InputWarning, match="Dropped 'end'"):
        assert Chain.from_trajectories(run, largest_component=True).states.tolist() == ["a", "b"]


def test_a_run_shorter_than_the_lag_is_reported():
    with pytest.warns(InputWarning, match="1 of the 2 runs"):
        Chain.from_trajectories([[0, 0, 0, 1, 1, 1, 0], [0, 1]], lag=2)


@pytest.mark.parametrize(
    ("runs", "lag", "message"),
    [
        ([0, 1, 0], 3, "lag of 3.*longest has 3"),
        ([0, 1, 0], 10**30, "longest has 3"),
        ([0, 1, 0], 0, "lag must be"),
        ([], 1, "empty"),
        ("run.txt", 1, "read_chain"),
        ([[0, 1], 0], 1, "no sequence"),
        (np.zeros((2, 2, 2), int), 1, "one-dimensional"),
        ([1, 1, -1, -1, 1, 1], 1, "only visits state 1.*marks a gap"),
        ([-2, -1, 0, -1, -2], 1, "may be a state"),
        (np.random.default_rng(0).random(50), 1, "measurements"),
        (pd.DataFrame({"t": [0, 1], "x": [1, 0]}), 1, "2 columns"),
    ],
)
def test_bad_runs_are_refused_by_their_cause(runs, lag, message):
    with pytest.raises(InputError, match=message):
        Chain.from_trajectories(runs, lag=lag)


@given(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3)))
def test_ranks_are_numpys(values):
    values = np.array(values, dtype=np.int64)
    for ours, theirs in zip(ranked(values), np.unique(values, return_inverse=True), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_minus_one_that_looks_like_a_state_is_reported():
    with pytest.warns(InputWarning, match="-1 was taken to mark"):
        Chain.from_trajectories(np.random.default_rng(0).integers(-1, 2, 200))
