"""One sheet of an Excel workbook as CSV text, whose lines are the sheet's rows."""

import csv
import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from blockmix._chain.names import listed, quoted
from blockmix._io.source import damaged, require_bytes
from blockmix._runtime.errors import InputError

_ROWS_PER_GLANCE = 50
_MOST_ROWS = 2**20
_MOST_CELLS = 2**25


def sheet_as_csv(data: bytes, name: str | None) -> bytes:
    """The sheet called `name`, or else the only one that holds a table."""
    import openpyxl

    with damaged("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        with (
            closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as computed,
            closing(openpyxl.load_workbook(io.BytesIO(data), True)) as typed,
        ):
            title = _choose(typed.worksheets, name)
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
            for values, sources in zip(_rows(computed[title]), _rows(typed[title]), strict=True):
                # A formula that was never calculated shows as typed, so that it cannot pass for 0.
                cells = [_text(b if a is None else a) for a, b in zip(values, sources, strict=True)]
                if cells and cells[0].startswith("# "):
                    cells = []
                writer.writerow(cells)
                require_bytes(text.tell())
    return text.getvalue().encode(errors="replace")


def _rows(sheet: Any, most: int = _MOST_ROWS) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some writers declare a wrong size, which would cut the table short.
    cells = 0
    for row in sheet.iter_rows(max_row=most, values_only=True):
        cells += len(row)
        if cells > _MOST_CELLS:
            raise InputError(f"The sheet spans more than {_MOST_CELLS:,} cells. Save it as CSV.")
        yield row


def _choose(sheets: list[Any], name: str | None) -> str:
    titles: list[str] = [sheet.title for sheet in sheets]
    if name is not None:
        if name not in titles:
            raise InputError(f"There is no sheet {quoted(name)}. The sheets are {listed(titles)}.")
        return name
    glances = {
        sheet.title: [
            cell for row in _rows(sheet, _ROWS_PER_GLANCE) for cell in row if cell is not None
        ]
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    # A cover sheet has a few lines of prose, each of them different.
    tables = [title for title, cells in glances.items() if not _is_prose(cells)]
    tables = tables or [title for title, cells in glances.items() if cells]
    if len(tables) > 1:
        raise InputError(
            f"The workbook has several sheets with data: {listed(tables)}. Choose one with "
            "--dataset NAME, or save it as CSV."
        )
    return str((tables or titles)[0])


def _is_prose(cells: list[Any]) -> bool:
    return len(cells) < 4 or (all(type(c) is str for c in cells) and len(set(cells)) == len(cells))


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else " ".join(str(value).splitlines())
