"""Tables of cases keep every row, in order, however many gaps it has."""

import numpy as np
import pytest

import blockmix as bm
from blockmix._io.graph.cases import case_table
from blockmix._targets.graph.model.factor_graph import contents

STATES = {"level": ["very low", "very high", "NA"], "dose": ["0", "1"], "ok": ["True", "=1+1"]}
NAMING = contents(bm.FactorGraph(STATES, [])).naming


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("level,dose\n,\nvery high,\n\n,1.0\n,\n", [[-1, -1], [1, -1], [-1, 1], [-1, -1]]),
        ("Cases\n\nlevel;dose;\n# none\nNA;NA;\nvery low;?;\n", [[2, -1], [0, -1]]),
        ("level\nvery high\n\nvery low\n\n", [[1], [-1], [0]]),
        ('level\nvery high\nvery low\n""\n', [[1], [0], [-1]]),
        ("dose\tok\n\t\n1\tTRUE\n\t'=1+1\n", [[-1, -1], [1, 0], [-1, 1]]),
        (",dose\n0,1\n1,\n", [[1], [-1]]),
        ("dose ok\n1 NA\n0 True\n", [[1, -1], [0, 0]]),
    ],
)
def test_rows(saved, text, expected):
    assert case_table(saved(text), NAMING).cases.states.tolist() == expected


def test_a_header_of_numbers_and_a_workbook(saved, tmp_path):
    naming = contents(bm.FactorGraph.pairwise([], np.eye(2), np.zeros((9, 2)))).naming
    cases = case_table(saved("7,3\n1,0\n,1\n"), naming).cases
    assert (cases.variables.tolist(), cases.states.tolist()) == ([7, 3], [[1, 0], [-1, 1]])
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["dose", "ok"], [1, True], [None, None], [0, None]):
        book.active.append(row)
    book.save(tmp_path / "cases.xlsx")
    states = case_table(tmp_path / "cases.xlsx", NAMING).cases.states
    assert states.tolist() == [[1, 0], [-1, -1], [0, -1]]


def test_other_columns_are_kept_with_a_warning(saved):
    with pytest.warns(bm.InputWarning, match="'id' are no variables"):
        table = case_table(saved("id,dose\nx,1\ny,\n"), NAMING)
    assert table.columns[0] == ["x", "y"]


@pytest.mark.parametrize("heading", ["case", "% done", "# of visit"])
def test_names_and_headings_that_start_like_comments(saved, heading):
    with pytest.warns(bm.InputWarning, match=f"'{heading}' are no variables"):
        table = case_table(saved(f"{heading},dose\n#1,1\n#2,\nlast,0\n"), NAMING)
    assert table.cases.states.tolist() == [[1], [-1], [0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('ward,dose\nA,1\n",0\n",1\n', "Line 3 has a ditto mark"),
        ("dose,ok\n1,True\n2,True\n", "Line 3: Variable 'dose' has no state '2'"),
        ("Dose,ok\n1,True\n", "Did you mean 'dose'.* Rename"),
        ("dose,dose\n1,1\n", "Several columns"),
        ("a,b\n1,1\n", "No column is headed"),
        ("DOSE,OK\n1,True\n", "no variable 'DOSE'. Did you mean 'dose'"),
        ("", "No column is headed"),
        ("dose,ok\n", "no rows"),
        ("dose,ok\n1,True\n1,True,0\n", "Line 3 has more cells"),
        ("dose ok\n1 True\n1 True\n0 True\n1\n", "Line 5 has fewer cells"),
    ],
)
def test_refusals(saved, text, message):
    with pytest.raises(bm.InputError, match=message):
        case_table(saved(text), NAMING)
