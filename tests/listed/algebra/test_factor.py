import gc
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from blockmix._listed.algebra import factor

MATRIX = sparse.diags_array([2.0, 4.0, 8.0])


@pytest.mark.parametrize("fails", [False, True])
def test_one_thread_creates_uses_and_drops_a_factor(monkeypatch, fails):
    threads, dropped = [], threading.Event()

    class Watched:
        def __init__(self, matrix, **options):
            threads.append(threading.current_thread())
            self.factor = splu(matrix, **options)

        def solve(self, right):
            threads.append(threading.current_thread())
            return self.factor.solve(right)

        def __del__(self):
            threads.append(threading.current_thread())
            dropped.set()

    monkeypatch.setattr(factor, "splu", Watched)
    solve = factor.solver(MATRIX)
    assert solve(np.ones(3)).tolist() == [0.5, 0.25, 0.125]
    if fails:
        with pytest.raises(ValueError, match="size"):
            solve(np.ones(4))
    del solve
    if fails:
        gc.collect()
    assert dropped.wait(10)
    assert len(threads) == 3 + fails
    (owner,) = set(threads)
    owner.join(10)
    assert not owner.is_alive()


def test_a_singular_matrix_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(RuntimeError, match="singular"):
        factor.solver(MATRIX, 4.0)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
