"""The names that Python objects carry stay with their rows."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from blockmix import Chain, InputError, InputWarning

WEIGHTS = np.array([[5, 3, 2], [3, 10, 7], [2, 7, 1]])
P = WEIGHTS / WEIGHTS.sum(axis=1)[:, None]
FRAME = pd.DataFrame(WEIGHTS, list("abc"), list("abc"))


@pytest.mark.parametrize("source", [FRAME, nx.from_pandas_adjacency(FRAME)])
def test_own_names_in_another_order_move_the_states(source):
    chain = Chain.from_graph(source, states=list("cab"))
    assert chain.states.tolist() == list("cab")
    np.testing.assert_allclose(chain.P.toarray(), P[[2, 0, 1]][:, [2, 0, 1]])
    np.testing.assert_allclose(Chain.from_graph(source, states=list("xyz")).P.toarray(), P)


def test_a_set_cannot_name_the_rows():
    with pytest.raises(InputError, match="no order"):
        Chain(P, states=set("abc"))


def test_the_margins_of_a_crosstab_are_no_state():
    table = FRAME.assign(All=FRAME.sum(axis=1))
    table.loc["All"] = table.sum()
    with pytest.warns(InputWarning, match="totals"):
        chain = Chain.from_counts(table)
    np.testing.assert_allclose(chain.P.toarray(), P)


@pytest.mark.parametrize("gap", ["", "-1", pd.NaT])
def test_gaps_among_text(gap):
    chain = Chain.from_trajectories(["a", "b", gap, "b", "a", "a"])
    np.testing.assert_allclose(chain.P.toarray(), [[0.5, 0.5], [1, 0]])


def test_pi_may_be_a_row_or_a_column():
    for shape in ((1, 3), (3, 1)):
        np.testing.assert_allclose(Chain(P, np.reshape([1, 2, 1], shape)).pi, [0.25, 0.5, 0.25])
