"""The files that carry the user's state names out and back: blocks and draws."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from blockmix._io import numerals
from blockmix._io.identifiers import factorize, identify, tidy
from blockmix._io.output import atomic, csv_cell, guarded, require_disk
from blockmix._io.source import PathLike, load, naming
from blockmix._io.table import Table, find_table, read_cells, within_header
from blockmix._listed.chain.chain import Chain
from blockmix._listed.chain.names import Names, listed, quoted
from blockmix._runtime import progress
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError, warn

_STATE_HEADS = ("state", "states", "node", "name")
_BLOCK_HEADS = ("block", "blocks", "label", "cluster", "group", "community")


def write_blocks(path: PathLike, chain: Chain, labels: Ints) -> None:
    """Write the block of each state as CSV, under the header ``state,block``."""
    with atomic(path) as file:
        file.write(b"state,block\n")
        for part in _chunks(len(chain)):
            rows = zip(_as_cells(chain.states[part]), labels[part].tolist(), strict=True)
            file.write("".join(f"{name},{block}\n" for name, block in rows).encode())


def write_draws(path: PathLike, chain: Chain, draws: Ints) -> None:
    """Write `draws`, shaped (chains, steps): positions to .npy, or else names to CSV.

    The CSV has the header ``chain,step,state``. Chains count from 0, and steps from 1 because
    the start is left out.
    """
    as_array = Path(path).suffix.lower() == ".npy"
    require_disk(
        path, draws.nbytes if as_array else draws.size * len(f"0,{draws.shape[1] // 10},0\n")
    )
    with atomic(path) as file, progress.stage("Writing draws", draws.size) as advance:
        if as_array:
            header = {"descr": draws.dtype.str, "fortran_order": False, "shape": draws.shape}
            np.lib.format.write_array_header_1_0(file, header)
        else:
            file.write(b"chain,step,state\n")
            names = np.array([f",{cell}\n" for cell in _as_cells(chain.states)], dtype=object)
        for number, run in enumerate(draws):
            for part in _chunks(len(run)):
                some = run[part]
                if as_array:
                    file.write(some.tobytes())
                else:
                    rows = enumerate(names[some].tolist(), part.start + 1)
                    lead = f"{number},"
                    file.write("".join([f"{lead}{step}{name}" for step, name in rows]).encode())
                advance(len(some))


def read_blocks(path: PathLike, chain: Chain, *, encoding: str | None = None) -> Ints:
    """The block of each of the chain's states, numbered from 0 in the order of the blocks' names.

    The rows may come in any order, and blocks may be numbers or words. `encoding`, which the user
    gave for the chain's file, applies only if this one is not UTF-8 as we wrote it.
    """
    with naming(path):
        data = load(path)
        with suppress(UnicodeDecodeError):
            data.decode()
            encoding = None
        if data.startswith(np.lib.format.MAGIC_PREFIX):
            raise InputError("Blocks must be a table with the header state,block, not an array.")
        table, state_column, block_column = _columns(
            find_table(read_cells(data, encoding, None, None))
        )
        places = _positions(table, state_column, chain.states)
        blocks = _blocks(table, block_column)
        labels = np.full(len(chain), -1)
        labels[places] = blocks
        conflicts = labels[places] != blocks
        if conflicts.any():
            row = int(conflicts.argmax())
            raise InputError(
                f"State {quoted(chain.states[places[row]])} is in two blocks, on lines "
                f"{table.line(row):,} and {table.line(np.flatnonzero(places == places[row])[-1]):,}"
                ". Keep one."
            )
        if (labels < 0).any():
            raise InputError(
                f"No block is given for {(labels < 0).sum():,} of the {len(chain):,} states: "
                f"{listed(chain.states[labels < 0])}. Add a row for each."
            )
        if len(places) > len(chain):
            warn(f"{path} repeats {len(places) - len(chain):,} of its rows; each counts once.")
        return labels


def _chunks(count: int) -> Iterator[slice]:
    """Slices short enough to keep temporary text small and Ctrl-C prompt."""
    return (slice(start, start + 2**16) for start in range(0, count, 2**16))


def _as_cells(names: Names) -> list[Any]:
    return list(map(csv_cell, names)) if names.dtype == object else list(names.tolist())


def _columns(table: Table) -> tuple[Table, int, int]:
    """The rows, and which columns hold states and blocks."""
    for start in range(min(len(table), 5)):
        heads = [cell.casefold() for cell in table.row(start)]
        if any(head in heads for head in _STATE_HEADS) or any(h in heads for h in _BLOCK_HEADS):
            body = within_header(table.rows(start).headed())
            heads = [name.casefold() for name in body.columns]
            state = next((heads.index(head) for head in _STATE_HEADS if head in heads), None)
            block = next((heads.index(head) for head in _BLOCK_HEADS if head in heads), None)
            if state is not None and block is not None:
                body.require_own_names(state, block)
                return body, state, block
            if body.width == 2 and start == 0:
                first = state == 0 or block == 1
                return body, int(not first), int(first)
    if table.width != 2:
        raise InputError(
            f"Expected two columns under the header state,block, but line {table.line(0):,} has "
            f"{listed(table.row(0))}."
        )
    worded = numerals.is_word(table.row(0)[-1]) and numerals.is_number(table.row(-1)[-1])
    return (table.headed() if worded else table), 0, 1


def _blocks(table: Table, column: int) -> Ints:
    """The block on each row, numbered from 0."""
    names, (blocks,) = identify(table, [column], "block")
    for block, name in enumerate(names.tolist() if names.dtype == object else []):
        if name.lower() in numerals.GAP_MARKS or numerals.value(name, ".") % 1 > 0:
            raise InputError(
                f"{table.place(int(np.argmax(blocks == block)), column)}: {quoted(name)} is no "
                "block. Give every state a whole number or a name."
            )
    return np.asarray(blocks)


def _positions(table: Table, column: int, states: Names) -> Ints:
    """The position in the chain of the state on each row."""
    names, codes = factorize(table, table.at(column), literal=True)
    if object not in (names.dtype, states.dtype):
        order = np.argsort(states)
        places = order[np.minimum(np.searchsorted(states[order], names), len(order) - 1)]
        places[states[places] != names] = -1
    else:
        known = _spellings(states)
        places = np.array([_look_up(known, str(name)) for name in names.tolist()])
    places = places[codes]
    if (places < 0).any():
        row = int(places.argmin())
        raise InputError(
            f"Line {table.line(row):,}: the chain has no state "
            f"{quoted(table.rows(row, row + 1).text(column)[0])}. Its states are {listed(states)}. "
            "Use the chain file and the flags that these blocks were made with."
        )
    return places


def _spellings(states: Names) -> dict[str, int]:
    """Each name as we write it and, where that is no other's, as a spreadsheet saves it again."""
    texts = [tidy(str(name)) for name in states.tolist()]
    known: dict[str, int] = {}
    for place, text in enumerate(texts):
        if text.isascii() and text.isdigit():
            bare = text.lstrip("0") or "0"
            known[bare] = -1 if bare in known else place
    known |= {text.strip(): place for place, text in enumerate(texts)}
    return known | {guarded(text).strip(): place for place, text in enumerate(texts)}


def _look_up(known: dict[str, int], text: str) -> int:
    place = known.get(tidy(text))
    if place is None and (number := numerals.whole_name(text)) is not None:
        place = known.get(str(number))
    return -1 if place is None else place
