"""The cells of one sheet of an Excel workbook.

Calamine is faster than openpyxl, but gives #DIV/0! as a blank, which a matrix would take for 0.
"""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from blockmix._io.cells import Cells
from blockmix._io.marks import settled
from blockmix._io.numerals import is_number
from blockmix._io.source import damaged, require_bytes
from blockmix._listed.chain.names import listed, quoted
from blockmix._runtime.errors import InputError

_MOST_ROWS, _MOST_COLUMNS, _MOST_CELLS = 2**20, 2**14, 2**25


def read_sheet(data: bytes, name: str | None, point: str | None) -> Cells:
    """The sheet called `name`, or else the only one that holds a table."""
    import openpyxl

    text, comments = io.StringIO(), list[int]()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    with damaged("workbook"), warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as files:
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        if "xl/workbook.xml" not in files.namelist():
            raise InputError("This zip archive is no .xlsx workbook. Unpack it, or save as CSV.")
        # A program that cannot calculate writes 0 for each formula, and sets this flag.
        flagged = bool(re.search(rb'fullCalcOnLoad="(1|true)"', files.read("xl/workbook.xml")))
        paths = [path for path in files.namelist() if re.search(r"(?i)sheet.*\.xml$", path)]
        formulas = {path: dict(_uncalculated(files.open(path), flagged)) for path in paths}
        with closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            name = _choose(sheets, formulas) if name is None else name
            if name not in sheets:
                raise InputError(f"There is no sheet {quoted(name)}, only {listed(list(sheets))}.")
            found = formulas.get(sheets[name]._worksheet_path, {})
            for row, texts in enumerate(_rows(sheets[name], found)):
                commented = bool(texts) and texts[0].startswith("# ")
                comments += [row] if commented and any(texts[1:]) else []
                writer.writerow([] if commented and not any(texts[1:]) else texts)
                require_bytes(text.tell())
    cells = Cells(text.getvalue().encode(errors="replace"), ",", point)
    for (row, column), formula in found.items():
        if (cell := int(cells.bounds[row]) + column) < cells.bounds[row + 1]:
            cells.formulas[cell] = formula
    cells.lengths[comments] = 0
    return settled(cells)


def _uncalculated(sheet: IO[bytes], flagged: bool) -> Iterator[tuple[tuple[int, int], str]]:
    """The row, column and text of each formula that has no result, which openpyxl cannot tell.

    This also stops at a row that is too long, which openpyxl would load whole.
    """
    from openpyxl.utils import coordinate_to_tuple

    row, column = 1, 0
    for _, element in iterparse(sheet):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            row, column = int(element.get("r", row)) + 1, 0
            element.clear()
        elif tag == "c" and (column := column + 1) > _MOST_COLUMNS:
            raise InputError(f"A row has over {_MOST_COLUMNS:,} cells, the limit. Save it as CSV.")
        elif tag == "c" and (formula := element.findtext(element.tag[:-1] + "f")) is not None:
            result = element.findtext(element.tag[:-1] + "v")
            blank = result == "" and element.get("t") == "str"
            if not (result or blank or len(element.findall("{*}is"))) or (
                flagged and result == "0"
            ):
                place = coordinate_to_tuple(element.get("r")) if element.get("r") else (row, column)
                yield (place[0] - 1, place[1] - 1), f"={formula}"


def _rows(sheet: Any, formulas: dict[tuple[int, int], str]) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some writers declare a wrong size, which would cut the table short.
    count = 0
    for row, values in enumerate(sheet.iter_rows(max_row=_MOST_ROWS, values_only=True)):
        if (count := count + len(values)) > _MOST_CELLS:
            raise InputError(f"The sheet spans more than {_MOST_CELLS:,} cells. Save it as CSV.")
        texts = [" ".join(str("" if value is None else value).splitlines()) for value in values]
        for column in range(len(texts)) if formulas else ():
            if (row, column) in formulas:  # It holds its place as a title, or else as a number.
                texts[column] = formulas[row, column] if len(texts) == 1 else "0"
        yield [text.removesuffix(" 00:00:00") for text in texts]


def _choose(sheets: dict[str, Any], formulas: dict[str, Any]) -> str:
    glances = {
        title: [
            cell
            for row in islice(_rows(sheet, formulas.get(sheet._worksheet_path, {})), 50)
            for cell in filter(None, row)
        ]
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible"
    }
    # A cover sheet has a few lines of prose, each of them different.
    tables = [
        title
        for title, cells in glances.items()
        if len(cells) > 3 and (len(set(cells)) < len(cells) or any(map(is_number, cells)))
    ]
    tables = tables or [title for title, cells in glances.items() if cells] or list(sheets)[:1]
    if len(tables) > 1:
        raise InputError(
            f"The workbook has several sheets with data: {listed(tables)}. Choose one with "
            "--dataset NAME, or save it as CSV."
        )
    return tables[0]
