"""Columns of state names as positions. Cost depends on how many names there are, not their size."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from blockmix._chain.names import Names, name_array, quoted
from blockmix._chain.trajectories import ranked
from blockmix._io.cells import chunks
from blockmix._io.numerals import GAP_MARKS, is_word, whole_name
from blockmix._io.table import Table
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


def factorize(table: Table, cells: Ints) -> tuple[Names, Ints]:
    """The sorted names in `cells`, numbers if they all are whole, and each cell's position."""
    numbers = table.cells.integers(cells)
    if numbers is not None:
        return ranked(numbers)
    seen: dict[str, int] = {}
    codes = np.empty(len(cells), np.int32)
    for part in chunks(len(cells)):
        codes[part] = [seen.setdefault(text, len(seen)) for text in table.cells.texts(cells[part])]
    for text, code in seen.items():
        if "\n" in text and table.cells.delimiter in text:
            raise InputError(
                f"Line {table.cells.line(cells[np.argmax(codes == code)]):,}: the name "
                f"{quoted(text)} runs over several rows. Close or remove its quotation mark."
            )
    names, ranks = np.unique(as_names(list(seen)), return_inverse=True)
    return names, ranks.astype(np.int32)[codes]


def as_names(texts: Sequence[str]) -> Names:
    """Names as the file has them: whole numbers if they all are, and otherwise text."""
    if all(whole_name(text) is not None for text in texts):
        return name_array([whole_name(text) for text in texts])
    return name_array(map(tidy, texts))


def tidy(text: str) -> str:
    """One spelling for names that look the same: composed accents and ordinary spaces."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def refuse_missing_ends(table: Table, names: Names, codes: Ints) -> None:
    """Among numeric ids, NA is a missing value. Among words it may be a name, such as a region."""
    if names.dtype != object:
        return
    marks = [at for at, name in enumerate(names) if name.lower() in GAP_MARKS]
    if marks and not any(map(is_word, names)):
        row = int((codes == marks[0]).any(axis=0).argmax())
        raise InputError(
            f"Line {table.line(row):,}: {quoted(names[marks[0]])} stands where a state should. "
            "Complete the row, or remove it."
        )


def warn_of_lookalikes(names: Names) -> None:
    """Words that differ only in case, spacing or a full stop are more often a slip than not."""
    if names.dtype != object:
        return
    seen: dict[str, str] = {}
    for name in map(str, names):
        words = unicodedata.normalize("NFKC", name).casefold().rstrip(".").split()
        twin = seen.setdefault(" ".join(words), name)
        if twin != name and len(name) > 2:
            warn(
                f"{quoted(twin)} and {quoted(name)} count as different states. If they are the "
                "same, spell them alike."
            )
            return
