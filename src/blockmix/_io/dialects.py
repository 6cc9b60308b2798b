"""Which delimiter a text uses, and the notations in which programs print arrays and edges."""

import re
from collections import Counter

import numpy as np

from blockmix._io.cells import Cells
from blockmix._io.marks import settled
from blockmix._io.numerals import is_number, is_word

_DELIMITERS = "\t;|, "
_CELLS_PER_GLANCE = 40
_SAMPLE = re.compile(rb"(?:[ \t]*+(?:[#%][^\n]*+)?\n)*+((?:[^\n]*+\n?){1,60})")
_OUR_HEADERS = (b"chain,step,state\n", b"state,block\n")
_ASSIGNMENT = re.compile(rb"\A\s*+[A-Za-z_]\w*+ *= *(?=[\n[]|np\.|array)")
_BRACKETED_NUMBERS = re.compile(rb"\s*+(?:(?:np\.)?array\()?(\[[][0-9.,;eE+\s-]*+)\)?\s*+")
_TUPLE = re.compile(rb'\((?<![^\s,;|]\()(?:[^()\n"]|\([^()\n"]*\))*+\)(?![^\s,;|])')
_NETWORKX_ATTRIBUTES = re.compile(rb"(?<=[ \t,])\{(?:'[^{}\n]*)?\}$", re.MULTILINE)
_NETWORKX_WEIGHT = re.compile(rb"'weight': (?:np\.\w+\()?([^,})]+)")


def split(data: bytes, point: str | None = None) -> Cells:
    """Split text at the delimiter that gives its first rows the most regular shape."""
    if data.startswith(_OUR_HEADERS):
        return settled(Cells(data, ",", point), literal=True)
    if declared := re.match(rb'"?sep=([\t;|, ])"?[ \t;,]*\n', data):
        return settled(Cells(b"\n" + data[declared.end() :], declared[1].decode(), point))
    sample = opening[1] if (opening := _SAMPLE.match(data)) else data
    sample = re.sub(rb"(?m)^#(?=\d+[\t;|,])", b"", sample)  # Rows named #1 have a say too.
    marks = [mark for mark in _DELIMITERS if mark == " " or mark.encode() in sample]
    scores = {mark: _regularity(Cells(sample, mark)) for mark in marks}
    best = max(scores, key=scores.__getitem__)
    return settled(Cells(data, best if scores[best][0] >= 0.5 else "\t", point))


def without_notation(text: bytes) -> bytes:
    """Plain rows of cells, from what Python, NetworkX, R or MATLAB printed."""
    if text.startswith(_OUR_HEADERS):
        return text
    text = text[name.end() :] if (name := _ASSIGNMENT.match(text)) else text
    if re.match(rb"\s*+\[,1\]", text):
        return re.sub(rb"\[,[0-9]+\]|\[[0-9]+,\]", b"", text)
    if array := _BRACKETED_NUMBERS.fullmatch(text):
        return re.sub(rb"\]\s*,?|;", b"\n", array[1].replace(b"\n", b" ")).replace(b"[", b"")
    if text[-100:].rstrip().endswith(b"}"):  # As in a b {'weight': 2}
        default = b"1" if b"'weight'" in text else b""
        text = _NETWORKX_ATTRIBUTES.sub(
            lambda edge: (_NETWORKX_WEIGHT.findall(edge[0]) or [default])[0], text
        )
    # A lattice names its nodes (0, 1), and the comma must not pass for the delimiter.
    lattice = re.search(rb"(?m)^ *\([^\n)]*[,(].*\)", text[:5000])
    return _TUPLE.sub(rb'"\g<0>"', text) if lattice else text


def _regularity(trial: Cells) -> tuple[float, bool]:
    """The share of rows that are split at all, less flaws; then whether the cells look clean."""
    rows = [trial.row(line, 0, _CELLS_PER_GLANCE) for line in trial.filled_lines()]
    # Titles and headers are irregular by nature, so the later rows decide.
    body = rows[len(rows) // 2 if len(rows) < 20 else 10 :]
    share = sum(len(row) > 1 for row in body) / max(len(body), 1)
    if trial.delimiter != " " or not body:
        return share, not any(_is_split_badly(cell) for row in rows for cell in row)
    if len(body) > 3 and len({row[0] for row in body}) == 1 and is_word(body[0][0]):
        share = 0  # One column of names such as "state 1" and "state 2".
    elif not all(any(map(is_number, row)) for row in body):
        regular = max(Counter(map(len, body)).values()) / len(body)
        share *= regular if regular > 0.9 else 0
    # Runs of any length are split, unless another delimiter fits.
    runs = _words_are_steps(rows) or all(map(is_number, rows[-1]))
    return max(share, 0.5 * runs), share > 0.5


def _is_split_badly(cell: str) -> bool:
    """As "5 0" is, from "0,5 0,5" at its commas, or half of a quoted name."""
    words = cell.split(maxsplit=3)[:3]
    several = len(words) > 1 and not is_number(cell) and all(map(is_number, words))
    return several or (cell.startswith('"') and cell.count('"') == 1)


def _words_are_steps(rows: list[list[str]]) -> bool:
    """Whether most words both follow and precede others, unlike those of a name ("light rain")."""
    if len({row[0] for row in rows}) == len(rows):
        rows = [row[1:] for row in rows]  # Perhaps the names of the runs.
    left, entered = ({word for row in rows for word in row[part]} for part in np.s_[:-1, 1:])
    return len(left & entered) > max(1, len(left | entered) / 2)
