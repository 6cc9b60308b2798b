"""Graphs in GML or GraphML, which NetworkX parses, or in a JSON dictionary of dictionaries."""

import json
import re
from typing import Any

from blockmix._io import headings
from blockmix._io.contents import Entries, Hints
from blockmix._io.identifiers import as_names
from blockmix._io.source import damaged
from blockmix._listed.chain.matrices import named_matrix
from blockmix._listed.chain.names import checked_names, listed, quoted
from blockmix._runtime.errors import InputError

_OPENINGS = {
    "GML": rb"(?:(?:#|Creator|Version).*+|\s)*+graph\s*\[",
    "GraphML": rb"\s*(?=<)(?s:.{0,5000}?)<graphml\b",
    "JSON": rb'\s*\{\s*"',
}


def read_network(text: bytes, hints: Hints) -> Entries | None:
    """The graph in `text`, or None if it is in none of these formats."""
    form = next((form for form, opening in _OPENINGS.items() if re.match(opening, text)), None)
    if form is None:
        return None
    with damaged(f"{form} file"):
        graph = _parse(text.decode(), form)
    edges = [attributes for *_, attributes in graph.edges(data=True)]
    keys = sorted({key for attributes in edges for key in attributes})
    named = [keys[at] for kind in headings.AMOUNTS for at in headings.columns_meaning(keys, kind)]
    key = hints.column or next(iter(named), "")
    if key and key not in keys:
        raise InputError(f"No edge has an attribute {quoted(key)}. They have [{listed(keys)}].")
    for attributes in edges:
        attributes["weight"] = attributes.get(key, graph.graph.get("edge_default", {}).get(key, 1))
    labels = [label for _, label in graph.nodes(data="label")] if form == "GML" else [None]
    labels = list(graph) if None in labels or len(set(map(str, labels))) < len(graph) else labels
    names = checked_names(as_names([str(label).strip() for label in labels]), len(graph))
    layout = f"{form}, weighted by {quoted(key)}" if key else f"{form}, unweighted"
    layout = "JSON, with the moves out of each outer key" if form == "JSON" else layout
    kind = None if graph.is_directed() else "graph"
    return Entries(named_matrix(graph, None)[0], names, layout, kind)


def _parse(text: str, form: str) -> Any:
    import networkx as nx

    if form != "JSON":
        return nx.parse_gml(text, label=None) if form == "GML" else nx.parse_graphml(text)
    rows = json.loads(text, object_pairs_hook=_without_repeats)
    if not all(isinstance(row, dict) for row in rows.values()):
        raise InputError('JSON must map each state to its moves, as in {"a": {"b": 1}, "b": ...}.')
    graph = nx.empty_graph(rows, nx.DiGraph)
    for tail, row in rows.items():
        for head, move in row.items():
            graph.add_edges_from([(tail, head, move if type(move) is dict else {"w": move or 0})])
    return graph


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        checked_names([key for key, _ in pairs], len(pairs))
    return dict(pairs)
