"""Formulas, and sheets that are larger than they look."""

import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from blockmix import InputError, read_chain
from blockmix._io.table import read_table

ZERO = "<c><f>2*2</f><v>0</v></c>"


def cell(value):
    if isinstance(value, str):
        return value if value[0] == "<" else f'<c t="inlineStr"><is><t>{value}</t></is></c>'
    return f"<c><v>{value}</v></c>"


def workbook(rows, calculated=True):
    """A workbook with these rows of values or cells in XML, as programs other than ours write."""
    blank, file = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(blank)
    data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows).encode()
    with zipfile.ZipFile(blank) as old, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<sheetData></", b"<sheetData>" + data + b"</")
            text = text.replace(b"<sheetData/>", b"<sheetData>" + data + b"</sheetData>")
            new.writestr(name, text.replace(b'fullCalcOnLoad="1"', b"") if calculated else text)
    return file.getvalue()


def test_a_formula_that_gives_nothing_is_a_blank(saved):
    nothing = '<c t="str"><f>IF(1,"","x")</f><v></v></c>'
    run = workbook([[step] for step in ["a", "a", "b", nothing, "b", "a", nothing]])
    np.testing.assert_allclose(read_chain(saved(run)).P.toarray(), [[0.5, 0.5], [1, 0]])
    matrix = workbook([[0.5, 0.5], [1, nothing]])
    np.testing.assert_allclose(read_chain(saved(matrix)).P.toarray(), [[0.5, 0.5], [1, 0]])


@pytest.mark.parametrize("formula", [ZERO, "<c><f>2*2</f><v/></c>", '<c t="str"><f>2*2</f></c>'])
@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2], [None, 1]],
        [["from", "to", "km"], ["a", "b", None], ["b", "c", None], ["c", "a", None]],
        [["a"], [None], ["b"], ["a"], ["b"]],
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(saved, rows, formula):
    rows = [[formula if value is None else value for value in row] for row in rows]
    with pytest.raises(InputError, match=r"Line 2: '=2\*2'.*never calculated"):
        read_chain(saved(workbook(rows, calculated=False)))


def test_a_calculated_zero_is_a_number(saved):
    chain = read_chain(saved(workbook([[0.5, 0.5], [1, ZERO]])))
    np.testing.assert_allclose(chain.P.toarray(), [[0.5, 0.5], [1, 0]])


def test_a_formula_that_is_not_needed_does_no_harm(saved):
    edges = [[*pair, 1, ZERO] for pair in ("ab", "bc", "ca", "aa")]
    path = saved(workbook([[ZERO], ["from", "to", "weight", "twice"], *edges], calculated=False))
    assert len(read_chain(path)) == 3
    with pytest.raises(InputError, match="never calculated"):
        read_table(path).values(3)


def test_an_endless_row_is_refused_before_it_is_loaded(saved):
    path = saved(workbook([["<c><v>1</v></c>" * 10**6]]))
    tracemalloc.start()
    with pytest.raises(InputError, match="over 16,384 cells"):
        read_chain(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
