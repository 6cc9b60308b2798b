"""Names that start like comments, ditto marks and repeated headings, for every reader of tables."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockmix import InputError, InputWarning, read_chain
from blockmix._io.blocks import read_blocks
from blockmix._io.dialects import split
from blockmix._io.regression import read_regression
from blockmix._io.table import read_table

PLOTS = "plot,light,height\n{0},1,2.5\n{1},4,3.5\n{0},2,9\n{1},8,1\n{2},3,7\n{2},5,4\n"
EDGES = "from,to,weight\n{0},{1},2\n{1},{2},3\n{2},{0},5\n"
BLOCKS = "state,block\n{0},0\n{1},0\n{2},1\n"


def workbook(text):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(text.splitlines()):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("names", [("#1", "#2", "yard"), ("#1", "#2", "#30")])
def test_a_number_sign_may_start_a_name(saved, names, delimiter):
    def file(text):
        return saved(text.format(*names).replace(",", delimiter))

    table = read_table(file(PLOTS))
    assert table.text(0) == [names[at] for at in (0, 1, 0, 1, 2, 2)]
    chain = read_chain(file(EDGES))
    assert dict(zip(chain.states, chain.pi * 20, strict=True)) == pytest.approx(
        dict(zip(names, [7, 5, 8], strict=True))
    )
    assert read_blocks(file(BLOCKS), chain).tolist() == [0, 0, 1]
    assert list(read_chain(file("x,{0},{1}\n{0},0.5,0.5\n{1},0.5,0.5\n")).states) == ["#1", "#2"]


@pytest.mark.parametrize("name", ["#a", "# 1", "%a"])
def test_all_comments_that_are_shaped_like_rows_are_counted(saved, name):
    with pytest.warns(InputWarning, match="Line 2 was skipped as a comment.* 3 more"):
        assert len(read_table(saved(PLOTS.format(name, name, "yard")))) == 2


def test_a_row_of_numbers_may_be_commented_out(saved):
    assert read_table(saved("a,b\n1,2\n#3,4\n5,6\n")).text(0) == ["1", "5"]


@pytest.mark.parametrize("save", [str, workbook])
@pytest.mark.parametrize("heading", ["% shade", "%shade", "# of trees"])
@pytest.mark.parametrize("rest", ["1,2\n6,4,3\n", "yard,2\n6,lawn,3\n"])
def test_a_heading_keeps_its_sign(saved, save, heading, rest):
    table = read_table(saved(save(f"{heading},plot,height\n5,{rest}")))
    assert (table.columns, table.text(0)) == ([heading, "plot", "height"], ["5", "6"])
    assert table.find(heading) == table.find(heading.lstrip("#% ")) == 0


def test_a_header_with_a_sign_heads_lists_and_matrices(saved):
    edges = read_chain(saved("% share,to,from\n2,a,b\n3,b,c\n5,c,a\n"), column="% share")
    np.testing.assert_allclose(edges.pi, [0.35, 0.25, 0.4])
    matrix = read_chain(saved("% of row,b,a\na,0.1,0.9\nb,0.7,0.3\n"))
    np.testing.assert_allclose(matrix.P.toarray(), [[0.9, 0.1], [0.3, 0.7]])


def test_a_comment_is_no_header_if_it_is_prose_or_has_one_below(saved):
    assert list(read_chain(saved("% two states, both lazy\n0.9,0.1\n0.3,0.7\n")).states) == [0, 1]
    assert read_table(saved("% cm,kg\nx,y\n1,2\n3,4\n")).columns == ["x", "y"]
    assert read_table(saved("# plot,y\nyard,2\nlawn,4\n")).columns == ["plot", "y"]


@pytest.mark.parametrize("mark", ['"', '""""', "''", "\u3003", "\u201d", '-"-'])
@pytest.mark.parametrize(
    "text",
    [
        "from,to,n\na,b,1\n{0},c,2\nb,c,3\n",
        "from,to,n\na,b,1\n{0},c,2\n{0},d,3\n",
        "from,to,n\na,b,1\n{0},{0},2\nb,c,3\n",
        "n;from;to\n1;a;b\n2;c;{0}\n3;d;{0}\n",
        'from to n\n"a" b 1\n{0} c 2\n"b" c 3\n',
    ],
)
def test_a_ditto_mark_is_refused_by_its_line(saved, mark, text):
    chain = read_chain(saved("a b\nb c\nc a\n"))
    for read in (read_table, read_chain, lambda path: read_blocks(path, chain)):
        with pytest.raises(InputError, match="Line 3 has a ditto mark"):
            read(saved(text.format(mark)))


def test_dittos_in_a_workbook_and_in_words(saved):
    with pytest.raises(InputError, match="Line 3 has a ditto mark"):
        read_table(saved(workbook(PLOTS.format("yard", '""""', "lawn"))))
    with pytest.warns(InputWarning, match="Line 3: 'ditto'"):
        read_table(saved(PLOTS.format("yard", "ditto", "lawn")))


@given(st.lists(st.text('a ,"\n', max_size=5).filter(lambda cell: "a" in cell), min_size=1))
def test_proper_quotes_are_no_ditto_marks(names):
    text = io.StringIO()
    rows = [["x", "y", "z"], *([name + "a", "a" + name, " "] for name in names)]
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)
    assert len(split(b"sep=,\n" + text.getvalue().encode()).filled_lines()) == len(rows)


def test_a_column_that_is_used_must_have_a_name_of_its_own(saved):
    chain = read_chain(saved("node,node,weight\na,b,1\nb,c,2\nc,a,3\n"))
    refused = {
        "x,x,y\n1,2,3\n4,1,9\n2,7,5\n": lambda path: read_regression(path, "y", [], print),
        "from,to,n,n\na,b,1,2\nb,a,3,4\n": read_chain,
        "from,to,to\na,b,c\nb,a,c\n": read_chain,
        "state,block,block\na,0,1\nb,0,0\nc,1,0\n": lambda path: read_blocks(path, chain),
    }
    for text, read in refused.items():
        with pytest.raises(InputError, match="Several columns are named"):
            read(saved(text))


def test_a_header_with_a_sign_may_stand_below_a_title_and_above_a_gap(saved):
    table = read_table(saved("Trees,,\n\n% shade,light,height\nNA,1,2\n6,4,3\n7,5,8\n"))
    assert (table.columns[0], table.text(0)) == ("% shade", ["NA", "6", "7"])
