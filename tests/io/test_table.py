import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockmix import InputError
from blockmix._io.cells import Cells
from blockmix._io.table import read_table


@given(
    st.lists(st.lists(st.text('ab1 ,;"\n\té', max_size=6), min_size=1, max_size=4), max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_are_those_that_the_csv_module_wrote(rows, delimiter, quoting):
    rows = [["x", *row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    cells = Cells(text.getvalue().encode(), delimiter)
    assert [cells.row(at) for at in range(len(cells.bounds) - 1)] == [
        [cell.strip() for cell in row] for row in rows
    ]


@given(st.lists(st.text("a1 \t", max_size=12), max_size=5))
def test_any_run_of_spaces_and_tabs_ends_a_cell(lines):
    cells = Cells("".join(line + "\n" for line in lines).encode(), " ")
    assert [cells.row(at) for at in cells.filled_lines()] == [*filter(None, map(str.split, lines))]


def test_a_comment_has_no_cells_and_no_say_in_the_decimal_mark():
    cells = Cells(b"# about 0,5\n1.5  2 # or 2,5\n  % 3,5\n#N/A 4\n", " ")
    assert [cells.row(at) for at in range(4)] == [[], ["1.5", "2"], [], ["#N/A", "4"]]
    assert cells.point == "."


@pytest.mark.parametrize("delimiter", [",", ", ", " "])
def test_a_table_of_many_cells(tmp_path, delimiter):
    numbers = np.random.default_rng(0).integers(-999, 999, (70_000, 2))
    np.savetxt(tmp_path / "table", numbers, "%d", delimiter, header=f"y{delimiter}x")
    table = read_table(tmp_path / "table")
    assert table.columns == ["y", "x"]
    np.testing.assert_array_equal([table.numbers(0), table.numbers(1)], numbers.T)


@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**20), 10**20),
        min_size=1,
    ),
    st.sampled_from(".,"),
)
def test_numbers_are_read_to_the_last_bit(numbers, point):
    cells = Cells(" ".join(map(repr, numbers)).replace(".", point).encode(), " ", point)
    assert cells.values(np.arange(len(numbers)))[0].tolist() == list(map(float, numbers))


@pytest.mark.parametrize(
    "text",
    [
        "name,y,x\nA,1250.5,-2\nB,3,0.25\n",
        "Survey of 2020\n\nname;y;x\nA;1.250,5;\u22122\n;;\nB;3;25%\n",
        'name,y,x\nA,"1,250.5",-2\nB,3,1/4\n',
        "name\ty\tx\nA\t1\u00a0250,5\t-2\nB\t3\t,25\n",
        "y x\nA 1250.5 -2\nB 3 0.25\n",
        "# name,y,x\n1,1250.5,-2\n2,3,0.25\n",
    ],
)
def test_a_table_with_a_header(saved, text):
    table = read_table(saved(text))
    assert table.columns[1:] == ["y", "x"]
    assert table.numbers(table.find("Y")).tolist() == [1250.5, 3]
    assert table.numbers(2).tolist() == [-2, 0.25]


def test_a_bad_cell_is_named_by_its_line_and_column(saved):
    table = read_table(saved('# note\na,b\n"x\ny",1\n\nz,\nw,NA\n'))
    assert table.text(1) == ["1", "", "NA"]
    np.testing.assert_array_equal(table.values(1), [1, np.nan, np.nan])
    with pytest.raises(InputError, match="Line 6, column 'b': the cell is blank"):
        table.numbers(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has more cells"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text))
