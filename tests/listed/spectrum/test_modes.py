import definitions as dense
import numpy as np
import pytest
from scipy import sparse

import blockmix as bm
from blockmix._listed.algebra.operator import operator_of
from blockmix._listed.bounds.analytic import analytic_bound
from blockmix._listed.spectrum import dense as dense_solver
from blockmix._listed.spectrum import modes


def grid(side, lazy):
    line = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=-1)
    return bm.Chain.from_graph(sparse.kronsum(line, line), lazy=lazy)


def star(n):
    weights = np.zeros((n, n))
    weights[0] = weights[:, 0] = 1
    return bm.Chain.from_graph(weights)


CHAINS = {
    "singular, with a repeated eigenvalue": lambda: bm.models.curie_weiss(8, 1.5),
    "sixty decades": lambda: bm.models.hypercube(25 * np.sin(np.arange(256) ** 2), lazy=0.1),
    "indefinite": lambda: dense.random_chain(0, 300, density=0.01),
    "barely indefinite": lambda: grid(20, 0.48),
    "crowded at the bottom": lambda: grid(20, 0.7),
    "rank two": lambda: star(200),
    "rank one": lambda: bm.Chain(np.full((100, 100), 0.01)),
}


@pytest.fixture
def iterative(monkeypatch):
    monkeypatch.setattr(modes, "DENSE_STATES", 10)
    monkeypatch.setattr(dense_solver, "MAX_DENSE_STATES", 10)


@pytest.mark.usefixtures("iterative")
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("name", CHAINS)
def test_iteration_finds_the_dense_modes(name, power):
    chain = CHAINS[name]()
    found = modes.bottom_modes(chain, 5, power)
    values = np.sort(dense.eigenpairs(chain)[0] ** power)
    image = np.linalg.matrix_power(operator_of(chain).matrix.toarray(), power) @ found.vectors
    basis = np.column_stack([np.sqrt(chain.pi), found.vectors])
    assert not found.verified
    assert found.values**power == pytest.approx(values[:5], abs=1e-7)
    assert image == pytest.approx(found.vectors * values[:4], abs=1e-6)
    assert basis.T @ basis == pytest.approx(np.eye(5), abs=1e-10)
    assert values[-1] - 0.01 <= found.top <= values[-1] + 1e-12


@pytest.mark.parametrize("states", [10, 1000])
def test_a_semidefinite_chain_has_one_embedding(states, monkeypatch):
    monkeypatch.setattr(modes, "DENSE_STATES", states)
    chain = bm.models.curie_weiss(8, 1.5)
    assert np.array_equal(*(modes.bottom_modes(chain, 4, power).vectors for power in (1, 2)))


@pytest.mark.usefixtures("iterative")
def test_a_solver_that_stops_short_warns_and_leaves_the_bound_true(monkeypatch):
    monkeypatch.setattr(modes, "can_factor", lambda chain: False)
    monkeypatch.setattr(modes, "_MAX_ROUNDS", 3)
    chain = dense.random_chain(0, 300, density=0.01)
    with pytest.warns(bm.InputWarning, match="eigensolver stopped"):
        best = bm.partition(chain, 4, method="spectral", starts=4, rng=0)
    assert best.certificate.estimated
    assert best.lower_bound == analytic_bound(chain, 4, bm.OneStep(), best.band)
