import math
from dataclasses import replace

import numpy as np
import pytest

import blockmix as bm
from blockmix._listed.kernels.total_variation import TotalVariation
from blockmix._report.verdict import distance, verdict


def with_times(comparison, chain, best, random):
    return replace(
        comparison,
        chain_mixing=comparison.chain_mixing._replace(relaxation_time=chain),
        best_mixing=comparison.best_mixing._replace(relaxation_time=best),
        random_mixing=comparison.random_mixing._replace(relaxation_time=random),
    )


@pytest.mark.parametrize(
    ("times", "headline", "rival"),
    [
        ((12345, 10, 20), "about 1,230 times as fast per iteration", "mixes more slowly"),
        ((100, 10, 10.5), "from 100 to 10 iterations", "owes little to the choice"),
        ((100, 10, 5), "10 times as fast", "does not always mean faster"),
        ((10, 10.2, 10), "changes little", "does about the same"),
        ((10, 15, 30), "slows the chain", "mixes more slowly"),
        ((math.inf, 2, math.inf), "The chain alone never settles", "is infinite"),
        ((math.inf, math.inf, 2), "a kernel that never settles", "mixes faster"),
    ],
)
def test_the_words_follow_the_relaxation_times(comparison, times, headline, rival):
    paragraphs = verdict(with_times(comparison, *times))
    assert headline in paragraphs[0]
    assert rival in paragraphs[2]
    assert "not per second" in paragraphs[-1]


@pytest.mark.parametrize(
    ("bound", "words"),
    [(1.0, "proven optimal"), (0.12345678, "F below 0.123456,"), (0.0, "may exist")],
)
def test_optimality_is_claimed_only_as_far_as_proven(comparison, bound, words):
    best = replace(comparison.best, value=1.0, lower_bound=bound)
    assert words in verdict(replace(comparison, best=best))[3]


@pytest.mark.parametrize(
    ("objective", "random", "named"),
    [
        (bm.OneStep(), 1.004, True),
        (bm.OneStep(), 1.024, False),
        (bm.Relaxation(), 1.004, False),
        (bm.Mixture(), 1.004, False),
    ],
)
def test_relaxation_is_named_where_random_blocks_win(comparison, objective, random, named):
    changed = replace(with_times(comparison, 100, 1.024, random), objective=objective)
    assert ("--objective relaxation" in " ".join(verdict(changed))) == named


def test_stationarity_in_two_steps_is_remarked_only_where_measured(comparison, comparison_of):
    instant = comparison_of(bm.models.dumbbell(0.16, 0.006), 2, bm.Relaxation(), "auto")
    assert "stationary after two steps" in verdict(instant)[1]
    assert "two steps" not in " ".join(verdict(with_times(comparison, 100, 1.0, 2)))


def test_a_collapsed_partition_is_called_out(comparison):
    best = replace(comparison.best, masses=np.array([0.97, 0.01, 0.01, 0.01]))
    assert "One block holds 97.0%" in " ".join(verdict(replace(comparison, best=best)))
    assert "One block holds" not in " ".join(verdict(comparison))


def test_a_lower_bound_on_the_distance_is_rounded_down():
    assert distance(TotalVariation(np.full(11, 0.99996), exact=False)) == "at least 0.999"
