"""Bayesian networks in XML: XMLBIF, and GeNIe's XDSL.

In both, a table varies the child's state fastest, and then the last parent's.
"""

import re
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from blockmix._io.graph.text import table_entries
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.checking import Model, check_entries
from blockmix._targets.graph.model.networks import (
    Network,
    not_discrete_chance,
    require_size,
    sums_to_one,
    table_of,
)

OPENING = re.compile(r"\s*+<")

_BY_PYAGRUM = re.compile(r"<!--\s*+This network was created by (?:py)?agrum", re.IGNORECASE)


def parse_xml(text: str) -> Model:
    """The network in `text`, whose outermost element tells its format."""
    root = _tree(text)
    if root.tag == "bif":
        return _xmlbif(_only(root, "network"))
    if root.tag == "smile":
        return _xdsl(root, bool(_BY_PYAGRUM.search(text[:1000])))
    raise InputError(
        f"This is XML with the outermost element {quoted(root.tag)}, but XMLBIF has BIF there, and "
        "XDSL has smile. Save the network in one of those formats."
    )


def _tree(text: str) -> Element:
    """Expat fetches nothing unless told to, and here no entity can be declared for it to expand."""

    def refuse(name: str, *details: object) -> NoReturn:
        raise InputError(
            f"The XML has the entity {quoted(name)}. Entities are never expanded, since they can "
            "read other files or fill the memory. Write its text in its place."
        )

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = parser.specified_attributes = True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: builder.start(
        tag.lower(), {key.lower(): value for key, value in attributes.items()}
    )
    parser.EndElementHandler = lambda tag: builder.end(tag.lower())
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, text.index("<"))
        raise InputError(
            f"Line {line:,}: the XML is truncated or damaged ({expat.ErrorString(error.code)}). "
            "Save it again."
        ) from None
    return builder.close()


def _only(parent: Element, tag: str, owner: str = "The file") -> Element:
    found = parent.findall(tag)
    if len(found) != 1:
        raise InputError(f"{owner} needs one <{tag}> element, and has {len(found):,}. Check it.")
    return found[0]


def _text(element: Element) -> str:
    if len(element):
        raise InputError(
            f"An element <{element.tag}> holds {quoted(element[0].tag)}, where plain text belongs. "
            "Save the network as XMLBIF 0.3 or XDSL."
        )
    return (element.text or "").strip()


def _xmlbif(root: Element) -> Model:
    """Versions before 0.3 have VALUE for OUTCOME, and PROBABILITY for DEFINITION."""
    network, tables = Network(), {}
    for variable in root.findall("variable"):
        name = _text(_only(variable, "name", "Each variable"))
        for kind in (variable.get("type", ""), variable.findtext("type", "")):
            if kind.strip().lower() not in ("", "nature", "chance", "discrete"):
                raise not_discrete_chance(name, kind.strip())
        network.declare(name, [_text(s) for s in variable if s.tag in ("outcome", "value")])
    for definition in (e for e in root if e.tag in ("definition", "probability")):
        child = _text(_only(definition, "for", "Each definition"))
        network.link(child, [_text(given) for given in definition.findall("given")])
        tables[child] = _only(definition, "table", f"The definition of {quoted(child)}")

    def entries(child: str) -> Floats:
        values, shape = table_entries(_text(tables[child]), child), network.shape(child)
        require_size(len(values), int(np.prod(shape)), child)
        rows, columns = values.reshape(-1, shape[-1]), values.reshape(shape[-1], -1)
        if not sums_to_one(rows) and sums_to_one(columns.T):
            raise InputError(
                f"{table_of(child)} sums to 1 only if the child's state varies slowest, but in "
                "XMLBIF 0.3 it varies fastest. Save the network again in that version."
            )
        return values

    return network.model(entries)


def _xdsl(root: Element, by_pyagrum: bool) -> Model:
    """A node is named by its id. What lies under <extensions> is layout."""
    if root.find("dynamic") is not None:
        raise InputError("The network is dynamic. Unroll it in GeNIe, and save the result.")
    network, nodes = Network(), {}
    for node in _only(root, "nodes"):
        name = _id(node)
        if node.tag not in ("cpt", "deterministic", "noisymax"):
            if node.tag == "noisyadder":
                raise InputError(
                    f"Node {quoted(name)} is a noisy adder, which cannot be read. In GeNIe, change "
                    "its type to a general chance node."
                )
            kinds = {"equation": "continuous (equation)", "mau": "utility (mau)"}
            raise not_discrete_chance(name, kinds.get(node.tag, node.tag))
        network.declare(name, [_id(state) for state in node.findall("state")])
        nodes[name] = node
    for name, node in nodes.items():
        parents = " ".join(map(_text, node.findall("parents"))).split()
        network.link(name, parents[::-1] if by_pyagrum and node.tag == "cpt" else parents)
    if by_pyagrum and any(len(parents) > 1 for parents in network.parents.values()):
        warn(
            "A comment shows that pyAgrum wrote this file. Up to version 3.3.1 at least, it varies "
            "the first parent faster than the last, so the tables were read that way and not in "
            "GeNIe's. If that is wrong, remove the comment."
        )

    def entries(child: str) -> Floats:
        node = nodes[child]

        def part(tag: str) -> str:
            return _text(_only(node, tag, f"Node {quoted(child)}"))

        if node.tag == "cpt":
            return table_entries(part("probabilities"), child)
        if node.tag == "deterministic":
            return _deterministic(network, child, part("resultingstates").split())
        strengths = part("strengths") if network.parents[child] else ""
        laws = table_entries(part("parameters"), child)
        return _noisy_max(network, child, table_entries(strengths, child), laws)

    return network.model(entries)


def _id(element: Element) -> str:
    if not (name := element.get("id", "").strip()):
        raise InputError(f"An element {quoted(element.tag)} has no id. Give it one.")
    return name


def _deterministic(network: Network, child: str, results: list[str]) -> Floats:
    *parents, width = network.shape(child)
    require_size(len(results), int(np.prod(parents)), child)
    positions = {state: k for k, state in enumerate(network.states[child])}
    if unknown := [state for state in results if state not in positions]:
        raise InputError(
            f"{table_of(child)} results in {quoted(unknown[0])}, which is none of its states. "
            "Check its <resultingstates>."
        )
    table = np.zeros((len(results), width))
    table[np.arange(len(results)), [positions[state] for state in results]] = 1
    return table


def _noisy_max(network: Network, child: str, strengths: Floats, laws: Floats) -> Floats:
    """Each parent draws a state of the child, and so does the leak. The first in order wins.

    Parent by parent, `laws` has one for each of its states, in the order of its `strengths`.
    """
    *counts, width = network.shape(child)
    require_size(len(strengths), sum(counts), child)
    require_size(len(laws), (sum(counts) + 1) * width, child)
    laws = laws.reshape(-1, width)
    check_entries(laws, False, lambda entry: table_of(child))
    if not sums_to_one(laws):
        raise InputError(f"{table_of(child)} has noisy-MAX laws that do not sum to 1. Check them.")
    table, first = laws[-1:], 0
    for count in counts:
        order = np.argsort(strengths[first : first + count])
        if not np.array_equal(strengths[first + order], np.arange(count)):
            raise InputError(
                f"{table_of(child)} must list each state of each parent once in its <strengths>."
            )
        so_far, own = table[:, None], laws[first + order]
        table = (so_far * (own + _later(own)) + _later(so_far) * own).reshape(-1, width)
        first += count
    return table


def _later(laws: Floats) -> Floats:
    """The chance of a state after each. As 1 less the rest, a small one would be lost."""
    tails = np.zeros_like(laws)
    tails[..., :-1] = np.cumsum(laws[..., :0:-1], axis=-1)[..., ::-1]
    return tails
