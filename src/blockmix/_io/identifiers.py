"""Columns of state names as positions. Cost depends on how many names there are, not their size."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from blockmix._io.numerals import whole_name
from blockmix._io.table import Table
from blockmix._listed.chain import arrow
from blockmix._listed.chain.names import Names, name_array, quoted
from blockmix._listed.chain.trajectories import ranked
from blockmix._runtime.arrays import Ints
from blockmix._runtime.errors import InputError, warn


def identify(table: Table, columns: Sequence[int], what: str = "state") -> tuple[Names, Ints]:
    """The sorted names in `columns`, and each cell's position among them, a row per column."""
    names, codes = factorize(table, np.concatenate([table.at(column) for column in columns]))
    codes = codes.reshape(len(columns), -1)
    if names[0] == "":
        row, which = np.argwhere(codes.T == 0)[0]
        raise InputError(
            f"{table.place(row, columns[which])}: the {what} is missing. Complete the row, or "
            "remove it. Is the file truncated?"
        )
    return names, codes


def factorize(table: Table, cells: Ints, literal: bool = False) -> tuple[Names, Ints]:
    """The sorted names in `cells`, and each cell's position among them.

    Names are numbers if they all are whole: with `literal`, only if Python spells them so.
    """
    texts, codes = table.cells.distinct(cells)
    with suppress(ValueError):
        numbers = arrow.cast(texts, "int64")
        if arrow.cast(numbers, texts.type).equals(texts):
            names, ranks = ranked(arrow.to_numpy(numbers))
            return names, ranks[codes]
    texts = texts.to_pylist()
    for code, text in enumerate(texts):
        if "\n" in text and table.cells.delimiter in text and not literal:
            raise InputError(
                f"Line {table.cells.line(cells[np.argmax(codes == code)]):,}: the name "
                f"{quoted(text)} runs over several rows. Close or remove its quotation mark."
            )
    names = name_array(texts) if literal else as_names(texts)
    names, ranks = np.unique(names, return_inverse=True)
    return names, ranks.astype(np.int32)[codes]


def as_names(texts: Sequence[str]) -> Names:
    """Names as the file has them: whole numbers if they all are, and otherwise text."""
    whole = all(whole_name(text) is not None for text in texts)
    return name_array(map(whole_name if whole else tidy, texts))


def tidy(text: str) -> str:
    """One spelling for names that look the same: composed accents and ordinary spaces."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def warn_of_lookalikes(names: Names) -> None:
    """Words that differ only in case, spacing or a full stop are more often a slip than not."""
    seen: dict[str, str] = {}
    for name in map(str, names if names.dtype == object else ()):
        words = unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()
        twin = seen.setdefault(" ".join(words), name)
        if twin != name and len(name) > 2:
            warn(
                f"{quoted(twin)} and {quoted(name)} count as different states. If they are the "
                "same, spell them alike."
            )
            return
