import itertools
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import blockmix as bm
from blockmix._paper import ising, selection, trials
from blockmix._paper.estimands import estimands, mean_errors
from blockmix._paper.rates import Rate, rate_of
from blockmix._paper.recipe import proxy_pairs
from blockmix._paper.running import Outcome, gather
from blockmix._runtime.errors import warn
from blockmix._runtime.parallel import Workers


def test_the_four_errors_follow_their_definitions():
    data, source = proxy_pairs(0, pairs=3), np.random.default_rng(1)
    pi, draws = source.dirichlet(np.ones(64)), source.integers(64, size=(2, 30))
    bits = np.array([[m >> j & 1 for j in range(6)] for m in range(64)], bool)
    predictions = np.array(
        [80 / 81 * data.test[:, m] @ np.linalg.lstsq(data.X[:, m], data.y)[0] for m in bits]
    )

    def errors(run):
        def miss(values):
            return values[run].mean(axis=0) - pi @ values

        pairs = [
            sum(
                abs(miss((bits[:, j] == a) & (bits[:, j + 1] == b)))
                for a, b in itertools.product((0, 1), repeat=2)
            )
            for j in (0, 2, 4)
        ]
        return [
            np.sqrt(np.mean(miss(bits) ** 2)),
            np.mean(pairs) / 2,
            sum(abs(miss(bits.sum(axis=1) == size)) for size in range(7)) / 2,
            np.sqrt(np.mean(miss(predictions) ** 2)),
        ]

    found = mean_errors(estimands(data, 80), pi, draws)
    np.testing.assert_allclose(list(found.values()), np.mean([*map(errors, draws)], axis=0))


def test_add_delete_swap_follows_its_definition():
    chain = bm.models.hypercube(np.random.default_rng(0).normal(size=16))
    expected = np.zeros((16, 16))
    for x, y in itertools.permutations(range(16), 2):
        size, changed = x.bit_count(), (x ^ y).bit_count()
        swap = changed == 2 and y.bit_count() == size
        proposal = 1 / 8 if changed == 1 else 0.5 / (size * (4 - size)) if swap else 0
        expected[x, y] = proposal * min(1, chain.pi[y] / chain.pi[x])
    expected += np.diag(1 - expected.sum(axis=1))
    np.testing.assert_allclose(selection.add_delete_swap(chain).P.toarray(), expected, atol=1e-14)


def test_data_sets_that_cannot_meet_the_band_are_counted_and_replaced():
    chosen, skipped = selection._data_sets(np.random.default_rng(0), 25)
    assert (len(chosen), skipped > 0) == (25, True)
    assert max(selection._posterior(data).pi.max() for data, _ in chosen) <= 0.35


def test_magnetization_bins_are_the_papers():
    bins = ising.magnetization_bins(bm.models.curie_weiss(8, 1.5))
    np.testing.assert_array_equal(
        ising.allocation(bins.tolist()), np.eye(4)[[0, 1, 1, 1, 2, 2, 2, 2, 3]].T
    )


def test_a_random_assignment_leaves_no_block_empty():
    source = np.random.default_rng(0)
    assert all(len(set(ising.random_assignment(source, 5))) == 4 for _ in range(50))


@pytest.mark.filterwarnings("ignore:The partition collapsed")
def test_the_three_objectives_share_one_pool_on_curie_weiss():
    chain = bm.models.curie_weiss(8, 1.5)
    found = (
        bm.partition(chain, 4, objective, mass=None, method="spectral", rng=3)
        for objective in trials.OBJECTIVES.values()
    )
    first, *others = (sorted(c.rounding_error for c in best.candidates) for best in found)
    assert others == [first, first]


def test_top_modes_cut_the_dumbbell_into_arcs():
    labels = np.reshape(trials.top_modes(bm.models.dumbbell(0.08, 0.03), 0)["labels"], (2, 20))
    assert np.sum(labels != np.roll(labels, 1, axis=1)) <= 5


def test_only_the_expected_warning_is_silenced_and_only_meanwhile():
    collapse, other = partial(warn, "The partition collapsed: ..."), partial(warn, "Other")
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as threads, Workers(threads) as workers:
        found = gather(workers, "", quiet=[collapse] * 200, sums=[partial(sum, [1, 2])])
        assert found == {"quiet": [None] * 200, "sums": [3]}
        with pytest.raises(bm.InputWarning, match="Other"):
            gather(workers, "", loud=[other])
    assert warnings.filters == before


def test_each_group_is_spread_over_the_run_and_comes_back_in_order():
    ran = []

    def task(name, index):
        ran.append(name)
        return index

    sizes = {"slow": 4, "quick": 100, "none": 0}
    groups = {name: [partial(task, name, i) for i in range(size)] for name, size in sizes.items()}
    with ThreadPoolExecutor(1) as thread, Workers(thread) as workers:
        assert gather(workers, "", **groups) == {name: [*range(n)] for name, n in sizes.items()}
    assert [ran[at : at + 26].count("slow") for at in range(0, 104, 26)] == [1] * 4


def test_errors_per_second_scale_with_the_root_of_the_speed():
    errors = {"errors": {"5000": dict.fromkeys(("pip", "pair", "size", "prediction"), 0.1)}}
    timing = {"setup_seconds": 2.0, "steps_per_second": 500_000}
    rate = rate_of(Outcome({"P": [errors]}, {"P": [timing]}), "P")
    assert (rate.setup_seconds, rate.errors["size"]) == pytest.approx((2.0, 0.01))


def test_a_kernel_overtakes_when_the_errors_meet():
    plain, better = Rate(1.0, 1.0, {"pip": 0.2}), Rate(4.0, 1.0, {"pip": 0.1})
    time = better.overtakes(plain)
    assert 0.2 / math.sqrt(time - 1) == pytest.approx(0.1 / math.sqrt(time - 4))
    assert plain.overtakes(better) == math.inf


def test_estimands_keep_every_bit_when_arrays_arrive_unaligned():
    def unaligned(array):
        return np.frombuffer(b" " + array.tobytes(), offset=1).reshape(array.shape)

    data = proxy_pairs(0)
    shipped = data._make(map(unaligned, data))
    np.testing.assert_array_equal(
        estimands(shipped, 80).predictions, estimands(data, 80).predictions
    )
