"""Graphs as NetworkX and JSON store them."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from blockmix import Chain, InputError, InputWarning, read_chain

KARATE = nx.karate_club_graph()
LATTICE = nx.Graph([((0, 0), (0, 1)), ((0, 1), (1, 1)), ((1, 1), (0, 0)), ((1, 1), (1, 2))])
MOVES = {"a": {"a": 0.9, "b": 0.1}, "b": {"b": 0.8, "a": 0.2}}
WRITERS = {
    "GML": lambda graph: "\n".join(nx.generate_gml(graph)),
    "GraphML": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "JSON": lambda graph: json.dumps(nx.to_dict_of_dicts(graph)),
}


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "graph", [KARATE, nx.relabel_nodes(nx.petersen_graph(), "é{}".format), nx.DiGraph(KARATE)]
)
def test_the_walk_on_a_stored_graph(saved, form, encoding, graph):
    chain, expected = (
        read_chain(saved(WRITERS[form](graph).encode(encoding))),
        Chain.from_graph(graph),
    )
    assert chain.states.tolist() == expected.states.tolist()
    np.testing.assert_allclose(chain.P.toarray(), expected.P.toarray())


def test_weights_by_another_name_and_nodes_without_labels(saved):
    nodes = "".join(f"node [ id {at} ]\n" for at in (1, 2, 3))
    edges = "".join(f"edge [ source {x} target {x % 3 + 1} value {x} km 1 ]\n" for x in (1, 2, 3))
    path = saved(f'Creator "me"\ngraph\n[\n{nodes}{edges}]\n')
    np.testing.assert_allclose(read_chain(path).pi * 12, [4, 3, 5])
    np.testing.assert_allclose(read_chain(path, column="km").pi, 1 / 3)
    with pytest.raises(InputError, match=r"'miles'.*'km', 'value'"):
        read_chain(path, column="miles")


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(MOVES, indent=2),
        f"```json\n{json.dumps(MOVES)}\n```\n",
        json.dumps({"a": {"a": 9, "b": 1}, "b": {"a": 2, "b": 8}}),
        pd.DataFrame(MOVES).T.to_json(orient="index"),
    ],
)
def test_a_dictionary_of_dictionaries(saved, text):
    chain = read_chain(saved(text))
    assert chain.states.tolist() == ["a", "b"]
    np.testing.assert_allclose(chain.P.toarray(), [[0.9, 0.1], [0.2, 0.8]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(MOVES)[:-5], "JSON file is truncated"),
        ('{"a": {"b": 1, "b": 2}, "b": {"a": 1}}', "named 'b'"),
        ('{"a": {"b": "often"}, "b": {"a": 1}}', "real numbers"),
        (pd.DataFrame(MOVES).T.to_json(), "--transpose"),
        (WRITERS["GML"](KARATE)[:-40], "GML file is truncated"),
        (WRITERS["GraphML"](KARATE)[:-40], "GraphML file is truncated"),
        (WRITERS["GML"](nx.DiGraph([(0, 1), (1, 2), (2, 0), (2, 1)])), "directed graph"),
    ],
    ids=range(7),
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_chain(saved(text))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("data", [True, ["weight"]])
@pytest.mark.parametrize("name", [tuple, lambda node: (node, "x"), lambda node: (*node, 0)])
def test_nodes_that_are_tuples(saved, delimiter, data, name):
    graph = nx.relabel_nodes(LATTICE, lambda node: name(node))
    nx.set_edge_attributes(graph, {edge: at + 1.5 for at, edge in enumerate(graph.edges)}, "weight")
    chain = read_chain(saved("\n".join(nx.generate_edgelist(graph, delimiter, data))))
    assert chain.states.tolist() == list(map(str, graph))
    np.testing.assert_allclose(chain.pi, Chain.from_graph(graph).pi)


def test_edges_that_may_be_an_adjacency_list(saved):
    path = saved("1 2 5\n2 3 1\n3 4 2\n4 5 3\n5 1 4\n")
    with pytest.warns(InputWarning, match="read as weights.*adjacency list"):
        read_chain(path)
    np.testing.assert_allclose(read_chain(path, kind="graph", column=3).pi * 30, [9, 6, 3, 5, 7])
    with pytest.raises(InputError, match="adjacency list"):
        read_chain(saved("\n".join(nx.generate_adjlist(nx.cycle_graph(7)))))
