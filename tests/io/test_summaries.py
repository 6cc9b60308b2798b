import numpy as np
import pytest

from blockmix import InputError, read_chain
from blockmix._io.regression import read_regression

YARD = "yard,1,2.5\nyard,4,3.5\nyard,2,9\n"
LAWN = "lawn,8,1\nlawn,3,7\nlawn,6,4\n"


def read(saved, rows, drop=()):
    return read_regression(saved("plot,light,height\n" + rows), "height", drop, print)


@pytest.mark.parametrize("drop", [[], ["plot"]])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (YARD + LAWN + "Total,24,27\n", "Line 8, 'Total'"),
        (YARD + LAWN + "TOTAL:,99,99\n", "Line 8, 'TOTAL:'"),  # It is out of date.
        (YARD + LAWN + "Mean,4,4.5\nSD,2.6,3\n", "Line 8, 'Mean'"),
        (YARD + LAWN + "Average,4.0,4.5\n", "Line 8, 'Average'"),
        (YARD + LAWN + "median,3.5,3.75\n", "Line 8, 'median'"),
        ("All,24,27\n" + YARD + LAWN, "Line 2, 'All'"),
        (YARD + "Mean,2.3,5\n" + LAWN + "Mean,5.7,4\n", "Line 5, 'Mean'"),
        (YARD + "yard total,7,15\n" + LAWN, "Line 5, 'yard total'"),
        (YARD + LAWN + "Summe,24,27\n", "Line 8, 'Summe'|Line 8 holds the sums"),
        (YARD + LAWN + ",24,27\n", "Line 8 holds the sums"),
    ],
)
def test_a_summary_row_is_refused(saved, rows, message, drop):
    with pytest.raises(InputError, match=message):
        read(saved, rows, drop)


@pytest.mark.parametrize("level", ["average", "total", "all", "consumer"])
def test_a_level_may_have_the_name_of_a_summary(saved, level):
    found = read(saved, YARD + LAWN.replace("lawn", level))
    np.testing.assert_array_equal(found.y, [2.5, 3.5, 9, 1, 7, 4])


def test_a_mean_below_a_list_of_edges_is_refused(saved):
    with pytest.raises(InputError, match="Line 5, 'Mean'"):
        read_chain(saved("from,to,n\na,b,1\nb,a,2\nb,b,3\nMean,,2\n"))
