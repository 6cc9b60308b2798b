import numpy as np
import pytest
from engine.exact_matrices import exact_matrix

import blockmix as bm
from blockmix._engine.adaptation.candidates import window_candidates
from blockmix._engine.adaptation.survey import slow_modes
from blockmix._engine.moves.window_blocks import MEMBERS, capped_blocks
from blockmix._engine.moves.windows import windows_of
from blockmix._targets.density.target import Density


def digits(width):
    return np.arange(2**width)[:, None] >> np.arange(width) & 1


def test_the_exact_update_is_a_projection_that_leaves_other_variables_alone():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=16)
    target = Density(lambda x: logs[x @ [8, 4, 2, 1]], np.full(4, 2))
    move = windows_of([(0, 1, 3)], rng.integers(2, size=(50, 4)), target.cardinalities, True, rng)
    P = exact_matrix(target, move, logs)[0]
    np.testing.assert_allclose(P @ P, P, atol=1e-12)
    assert all((x ^ y) & 2 == 0 for x, y in np.argwhere(P > 0))


@pytest.mark.parametrize("width", [2, 3, 6])
def test_blocks_are_capped_and_join_patterns_across_a_bottleneck(width):
    frequencies = np.full(2**width, 0.05 / (2**width - 2))
    frequencies[[0, -1]] = 0.475
    blocks = np.array(capped_blocks(frequencies, digits(width), np.random.default_rng(0)))
    assert blocks.shape[1] == MEMBERS
    assert sorted(blocks.ravel()) == list(range(2**width))
    assert any({0, 2**width - 1} <= set(block) for block in blocks.tolist())


def test_no_exchange_improves_the_capped_blocks():
    frequencies = np.random.default_rng(2).dirichlet(np.ones(16))
    chain = bm.models.hypercube(np.log(frequencies), update="heat-bath")
    blocks = capped_blocks(frequencies, digits(4), np.random.default_rng(0))
    labels = np.argsort(np.concatenate(blocks)) // MEMBERS
    found = bm.score(chain, labels)
    for x, y in zip(*np.triu_indices(16, 1), strict=True):
        exchanged = labels.copy()
        exchanged[[x, y]] = labels[[y, x]]
        assert bm.score(chain, exchanged) > found - 1e-8


def test_windows_cover_a_group_wider_than_one_window():
    coins = np.random.default_rng(0).integers(2, size=(400, 3))
    xs = np.column_stack([coins[:, [0] * 8], coins[:, 1], 1 - coins[:, 1], coins[:, 2]])
    sizes = np.full(11, 2)
    windows = window_candidates(xs, slow_modes(xs.reshape(50, 8, 11), sizes)[0], sizes)
    assert (8, 9) in windows
    assert max(map(len, windows)) == 6
    assert set().union(*windows) == set(range(10))
