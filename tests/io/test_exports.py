"""What pandas, R, MATLAB and NetworkX write by default, and files that only look ordinary."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from blockmix import Chain, InputError, InputWarning, read_chain

P = [[0.9, 0.1], [0.2, 0.8]]
STACKED = pd.DataFrame([[9, 1], [2, 8]], list("ab"), list("ab")).stack()
RUNS = np.random.default_rng(0).integers(0, 3, (3, 40))


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("     [,1] [,2]\n[1,]  0.9  0.1\n[2,]  0.2  0.8\n", [0, 1]),
        ("P =\n\n    0.9000    0.1000\n    0.2000    0.8000\n", [0, 1]),
        ("P = [0.9 0.1; 0.2 0.8];\n", [0, 1]),
        (repr(np.array(P)), [0, 1]),
        ("1,0.9,0.1\n2,0.2,0.8\n", [1, 2]),
        (pd.DataFrame(P, [0.5, 1.5], [0.5, 1.5]).to_csv(), ["0.5", "1.5"]),
        (STACKED.to_csv(), ["a", "b"]),
        (STACKED.rename_axis(["from", "to"]).to_csv(), ["a", "b"]),
        (STACKED.reset_index().to_csv(), ["a", "b"]),
    ],
)
def test_the_same_chain(saved, text, states):
    chain = read_chain(saved(text))
    assert chain.states.tolist() == states
    np.testing.assert_allclose(chain.P.toarray(), P)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.5,0.4\n0.4,0.5\n", "sums to 0.9.*--kind graph"),
        ("0.5000,0.4900\n0.3000,0.7000\n", "sums to 0.99"),
        ("50.00%,49.00%\n30.00%,70.00%\n", "sums to 0.99"),
        ("from,to,p\na,a,0.5000\na,b,0.4900\nb,a,0.3000\nb,b,0.7000\n", "sums to 0.99"),
        ("0.500,0.250,0.250\n0.250,0.500,0.250\n0.260,0.240,0.500\n", "3 decimals cannot"),
        (",0.5,1.5\n0.5,9,1\n1.5,2,8\n", "--header"),
        ("0,1\n9,1\n2,8\n", "--header"),
        (pd.DataFrame(RUNS.T).add_prefix("run").to_csv(index=False), "--column"),
        ("\n".join(nx.generate_pajek(nx.path_graph(5))), "Pajek"),
        ("graph G {\na -- b;\nb -- c;\n}\n", "DOT"),
        ('{"nodes": []}', "JSON"),
    ],
)
def test_what_would_be_misread_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_chain(saved(text))


def test_the_faulty_row_of_percentages_is_named(saved):
    with pytest.warns(InputWarning, match="percent"), pytest.raises(InputError, match="state 1 "):
        read_chain(saved("60.5,29.5,10\n20,40,30\n10,30,60\n"))


@pytest.mark.parametrize("top", ["to\\from,a,b\n", "from,a,b\nto,,\n"])
def test_headings_that_point_to_the_transpose(saved, top):
    path = saved(top + "a,9,2\nb,1,8\n")
    with pytest.warns(InputWarning, match="--transpose"):
        read_chain(path)
    np.testing.assert_allclose(read_chain(path, transpose=True).P.toarray(), P)


def test_the_edges_of_a_lattice(saved):
    lattice = nx.grid_2d_graph(3, 3)
    chain = read_chain(saved("\n".join(nx.generate_edgelist(lattice))), lazy=0.5)
    assert chain.states.tolist() == list(map(str, lattice))
    np.testing.assert_allclose(chain.pi, Chain.from_graph(lattice, lazy=0.5).pi)


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(RUNS).to_csv(),
        pd.DataFrame(RUNS).to_csv(index=False),
        pd.DataFrame(RUNS, list("pqr")).to_csv(header=False),
        pd.DataFrame(RUNS).add_prefix("V").rename_axis("id").to_csv(),
    ],
)
def test_wide_runs_with_names(saved, text):
    chain = read_chain(saved(text), kind="trajectory")
    np.testing.assert_allclose(chain.P.toarray(), Chain.from_trajectories(RUNS).P.toarray())


def test_a_run_that_never_repeats_is_no_header(saved):
    assert len(read_chain(saved("1 2 3 4 5\n5 5 5 5 4\n4 3 2 1 1\n"), kind="trajectory")) == 5


def test_a_missing_value_alone_on_its_line_is_a_gap(saved):
    steps = pd.Series(["a", "b", None, "b", "a", "a"])
    with pytest.warns(InputWarning, match="'0' on line 1"):
        chain = read_chain(saved(steps.to_csv(index=False)))
    np.testing.assert_allclose(chain.P.toarray(), [[0.5, 0.5], [1, 0]])


def test_a_state_named_like_its_heading(saved):
    text = "chain,step,state\n0,1,state\n0,2,b\n0,3,b\n0,4,state\n"
    assert read_chain(saved(text)).states.tolist() == ["b", "state"]


@pytest.mark.parametrize(
    "times", [[0, 1, 2, 3, 9], [0, 1, 2, 3, 3], [f"2020-0{month}-01" for month in "12348"]]
)
def test_uneven_times_are_pointed_out(saved, times):
    table = pd.DataFrame({"time": times, "state": list("abbaa")})
    read_chain(saved(table[:4].to_csv(index=False)))
    with pytest.warns(InputWarning, match="Line 6.*not evenly spaced"):
        read_chain(saved(table.to_csv(index=False)))


def test_arrays_with_more_rows_than_columns(tmp_path):
    path = tmp_path / "runs.npy"
    np.save(path, RUNS.T)
    with pytest.warns(InputWarning, match="3 runs of 40 steps"):
        chain = read_chain(path, kind="trajectory")
    np.testing.assert_allclose(chain.P.toarray(), Chain.from_trajectories(RUNS).P.toarray())
    np.save(path, np.column_stack([np.arange(40), RUNS[0]]))
    with pytest.raises(InputError, match="--column 2"):
        read_chain(path)
