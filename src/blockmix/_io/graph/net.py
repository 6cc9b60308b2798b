"""Bayesian networks in Hugin's NET language: a block for each node, and one for its potential.

A potential's data vary the child's state fastest, and then the last parent's.
"""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blockmix._io.graph.text import at_line, table_entries
from blockmix._listed.chain.names import listed, quoted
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

OPENING = re.compile(
    r"(?:\s|%[^\n]*+)*+(?:net\s*+[{%]|(?:class|(?:discrete\s++|continuous\s++)?node)\s++\S++\s*+[{%])"
)

_STRING_OR_COMMENT = re.compile(r'"((?:[^"\\]|\\.)*+)("?)|%[^\n]*+', re.DOTALL)
_BLOCK = re.compile(r"([^{}]*+)\{([^{}]*+)\}")
_CLASS = re.compile(r"\s*+class\s++[^\s{}]++\s*+\{(.*)\}\s*+", re.DOTALL)
_ATTRIBUTE = re.compile(r"(?:\A|;)\s*+(\w++)\s*+=(?!=)")
_CLASS_ATTRIBUTES = re.compile(r"(?:\s*+\w++\s*+=[^;{}]*+;)*+\s*+")
_POTENTIAL = re.compile(r"potential\s*+\(([^|]*)(?:\|([^|]*))?\)")
_WORD = re.compile(r'"[0-9]+"|[^\s"]+')


class _Block(NamedTuple):
    """``head { name = value; .. }``, at the offset `start`."""

    head: str
    attributes: dict[str, str]
    start: int


def parse_net(text: str) -> Model:
    """The network in `text`."""
    text, strings = _without_strings(text)
    network, potentials = Network(), {}
    blocks = [block for block in _blocks(text) if block.head != "net"]
    try:
        for block in blocks:
            if not _POTENTIAL.fullmatch(block.head):
                _declare(network, block, strings)
        for block in blocks:
            if family := _POTENTIAL.fullmatch(block.head):
                children, parents = (_words(part or "", strings) for part in family.groups())
                if len(children) != 1:
                    raise InputError(
                        "A potential needs one child, as in ( child | parent parent )."
                    )
                network.link(children[0], parents)
                potentials[children[0]] = block
    except InputError as error:
        raise at_line(text, block.start, str(error)) from None
    counted: list[str] = []

    def entries(child: str) -> Floats:
        try:
            rows = _rows(child, network.shape(child), potentials[child].attributes)
        except InputError as error:
            raise at_line(text, potentials[child].start, str(error)) from None
        if sums_to_one(rows):
            return rows
        counted.append(child)
        rows = rows / rows.max(axis=1, keepdims=True)
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))

    model = network.model(entries)
    if counted:
        warn(
            f"The tables of {listed(counted)} are absent, or have rows that do not sum to 1. As in "
            "Hugin, each row was divided by its sum, and an absent table is uniform."
        )
    expressions = {
        child: block.attributes.get("model_data", "") for child, block in potentials.items()
    }
    if stale := [child for child, written in expressions.items() if written.strip("(), \t\n")]:
        warn(
            f"The tables of {listed(stale)} were read from their data, and not from their "
            "expressions. If those were changed later, compile the network in Hugin and save it."
        )
    return model


def _without_strings(text: str) -> tuple[str, list[str]]:
    """Remove comments, and put each string's number in its place. Line breaks stay."""
    strings: list[str] = []

    def numbered(found: re.Match[str]) -> str:
        if found[1] is None:
            return " "
        if not found[2]:
            raise at_line(text, found.start(), "A string is never closed. Is the file truncated?")
        strings.append(re.sub(r'\\(["\\])', r"\1", found[1]))
        return f' "{len(strings) - 1}" ' + "\n" * found[0].count("\n")

    return _STRING_OR_COMMENT.sub(numbered, text), strings


def _blocks(text: str) -> Iterator[_Block]:
    """A class stands for a network if it is alone. Its attributes lie between its blocks."""
    at, end = whole.span(1) if (whole := _CLASS.fullmatch(text)) else (0, len(text))
    while (gap := _CLASS_ATTRIBUTES.match(text, at, end)) and (at := gap.end()) < end:
        block = _BLOCK.match(text, at, end)
        if block is None or re.match(r"instance\s", block[1]):
            opening = quoted(text[at : at + 100].partition("\n")[0].strip())
            if re.search(r"\b(?:instance|class)\s", text[at : at + 100]):
                problem = "The network is made of several classes. In Hugin, save it as a domain."
            else:
                problem = f"The file is truncated, or the block {opening} is not closed. Check it."
            raise at_line(text, at, problem)
        _, *parts = _ATTRIBUTE.split(block[2])
        values = [value.strip().removesuffix(";").rstrip() for value in parts[1::2]]
        yield _Block(block[1].strip(), dict(zip(parts[::2], values, strict=True)), at)
        at = block.end()


def _words(text: str, strings: list[str]) -> list[str]:
    """Names, in quotes or not."""
    return [strings[int(word[1:-1])] if word[0] == '"' else word for word in _WORD.findall(text)]


def _declare(network: Network, block: _Block, strings: list[str]) -> None:
    *kind, name = _words(block.head, strings) or [""]
    if kind not in (["node"], ["discrete", "node"]):
        if {"continuous", "decision", "utility", "function", "temporal"} & set(kind):
            raise not_discrete_chance(name, " ".join(word for word in kind if word != "node"))
        raise InputError(f"Expected a net, node or potential block, not {quoted(block.head)}.")

    def items(attribute: str) -> list[str]:
        inside = block.attributes.get(attribute, "").removeprefix("(").removesuffix(")")
        return _words(inside, strings)

    states = items("states")
    if states and not any(states):  # Hugin leaves the labels of numbers and intervals empty.
        values = items("state_values")
        if len(values) == len(states) + 1:
            states = [f"{low} - {high}" for low, high in itertools.pairwise(values)]
        elif items("subtype") == ["boolean"] and len(states) == 2:
            states = ["false", "true"]
        else:
            states = values if len(values) == len(states) else list(map(str, range(len(states))))
    network.declare(name, states)


def _rows(child: str, shape: list[int], attributes: dict[str, str]) -> Floats:
    if "data" not in attributes:
        if unread := [name for name in attributes if name.startswith("model_")]:
            raise InputError(
                f"{table_of(child)} is given only by expressions ({unread[-1]}). In Hugin, "
                "generate its table and remove the expressions."
            )
        return np.ones((math.prod(shape[:-1]), shape[-1]))
    values = table_entries(re.sub("[()]", " ", attributes["data"]), child)
    require_size(len(values), math.prod(shape), child)
    check_entries(values, False, lambda entry: table_of(child))
    rows = values.reshape(-1, shape[-1])
    if not rows.any(axis=1).all():
        raise InputError(f"{table_of(child)} has a row of zeros. Give some state a probability.")
    return rows
