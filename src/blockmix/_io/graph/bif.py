"""Bayesian networks in BIF: a block for each variable, and one for its table given its parents."""

from collections.abc import Mapping, Sequence

import numpy as np

from blockmix._io.graph.bif_syntax import STATEMENT, TYPE, Block, blocks, names_in, without_asides
from blockmix._io.graph.text import NumberError, at_line, parse_numbers
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.errors import InputError
from blockmix._targets.graph.model.checking import Model, check_entries
from blockmix._targets.graph.model.naming import suggestion
from blockmix._targets.graph.model.networks import Network, sums_to_one, table_of

States = Mapping[str, Sequence[str]]


def parse_bif(text: str) -> Model:
    """The network in `text`. Each factor's variables are the parents and then the child."""
    text = without_asides(text)
    found, network, tables = list(blocks(text)), Network(), {}
    try:
        for block in found:
            if block.keyword == "variable":
                network.declare(*_declaration(block))
        for block in found:
            if block.keyword == "probability":
                child, *parents = _family(block, network.states)
                network.link(child, parents)
                tables[child] = block
    except InputError as error:
        raise at_line(text, block.start, str(error)) from None
    return network.model(
        lambda child: _table(text, tables[child], [*network.parents[child], child], network.states)
    )


def _declaration(block: Block) -> tuple[str, list[str]]:
    names = names_in(block.head, lambda found: len(found) == 1)
    if len(names) != 1:
        raise InputError(f"A variable needs one name, not {quoted(block.head)}.")
    name, declaration = names[0], TYPE.fullmatch(block.body)
    if declaration is None:
        raise InputError(
            f"Variable {quoted(name)} needs a declaration such as "
            "'type discrete [ 2 ] { yes, no };'. Only discrete variables can be read."
        )
    count = int(declaration[1])
    states = names_in(declaration[2], lambda found: len(found) == count)
    if len(states) != count:
        raise InputError(
            f"Variable {quoted(name)} is said to have {count:,} states, but lists "
            f"{len(states):,}. Correct the count or the list."
        )
    return name, states


def _family(block: Block, states: States) -> list[str]:
    """The child, and then its parents."""
    inside = block.head.removeprefix("(").removesuffix(")")
    inside = inside if '"' in inside else inside.replace("|", ",")
    names = names_in(inside, lambda found: all(name in states for name in found))
    if not names:
        raise InputError("A probability block begins with ( child | parent, parent ).")
    return names


def _table(text: str, block: Block, scope: list[str], states: States) -> Floats:
    """A row for each combination of the parents' states, the last parent varying fastest."""
    *parents, child = scope
    owner, width = table_of(child), len(states[child])
    offsets, height = [], 1
    for parent in reversed(parents):
        offsets.append({state: k * height for k, state in enumerate(states[parent])})
        height *= len(states[parent])
    offsets.reverse()

    rows: dict[int, list[float]] = {}
    whole: dict[str, list[float]] = {}
    for statement in STATEMENT.finditer(block.body):
        if not statement[1]:
            break
        try:
            if statement[1][0] == "(":
                label, _, numbers = statement[1][1:].rpartition(")")
                row, values = _row(label, parents, offsets), _values(numbers, width, owner)
                if rows.setdefault(row, values) is not values:
                    raise InputError(f"{owner} has two rows for ({label}). Keep one.")
                continue
            keyword, numbers = _keyword(statement[1], parents)
            values = _values(numbers, width * (height if keyword == "table" else 1), owner)
            if whole.setdefault(keyword, values) is not values:
                raise InputError(f"{owner} has two {keyword} lines. Keep one.")
        except (InputError, NumberError) as error:
            raise at_line(text, block.body_start + statement.start(1), str(error)) from None

    try:
        if not whole and len(rows) < height:
            absent = next(row for row in range(height) if row not in rows)
            where = np.unravel_index(absent, [len(names) for names in offsets]) if parents else ()
            label = ", ".join(states[name][int(k)] for name, k in zip(parents, where, strict=True))
            raise InputError(f"{owner} has no row for ({label}). Add it, or a default row.")
        return _filled(rows, whole, (height, width), owner)
    except InputError as error:
        raise at_line(text, block.start, str(error)) from None


def _row(label: str, parents: list[str], offsets: list[dict[str, int]]) -> int:
    names = names_in(label, lambda found: len(found) == len(parents))
    if len(names) != len(parents):
        raise InputError(
            f"The row {quoted(f'({label})')} must name one state for each of its "
            f"{len(parents)} parents, and end in a semicolon."
        )
    try:
        return sum(map(dict.__getitem__, offsets, names))
    except KeyError:
        k = next(k for k, name in enumerate(names) if name not in offsets[k])
        hint = suggestion(names[k], list(offsets[k]), "states")
        raise InputError(
            f"Variable {quoted(parents[k])} has no state {quoted(names[k])}. {hint}"
        ) from None


def _keyword(statement: str, parents: list[str]) -> tuple[str, str]:
    word, *rest = statement.split(maxsplit=1)
    if word.lower() in ("table", "default"):
        return word.lower(), "".join(rest)
    example = "a row such as '(yes, no) 0.2, 0.8;'" if parents else "'table 0.2, 0.8;'"
    raise InputError(f"Expected {example}, not {quoted(statement.strip())}.")


def _values(numbers: str, count: int, owner: str) -> list[float]:
    values = parse_numbers(numbers.replace(",", " "))
    if len(values) != count:
        raise InputError(
            f"{owner} has the wrong size: {len(values):,} numbers stand where its variables' "
            f"states call for {count:,}. Check this line."
        )
    return values


def _filled(
    rows: dict[int, list[float]], whole: dict[str, list[float]], shape: tuple[int, int], owner: str
) -> Floats:
    if "table" in whole:
        if rows:
            raise InputError(f"{owner} is given both whole and by rows. Keep one form.")
        table = np.reshape(whole["table"], shape[::-1]).T
    else:
        table = np.empty(shape)
        table[:] = whole.get("default", 0.0)
        if rows:
            table[list(rows)] = list(rows.values())
    check_entries(table, False, lambda entry: owner)
    if "table" in whole and not sums_to_one(table) and sums_to_one(table.T.reshape(shape)):
        raise InputError(
            f"{owner} sums to 1 only if the child's state varies fastest, but in a flat BIF table "
            "it varies slowest. Write a labelled row for each combination of the parents' states."
        )
    return table
