"""Several runs in one file: on lines, in columns, under labels, and as we write them."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockmix import Chain, InputError, InputWarning, read_chain
from blockmix._io.blocks import write_draws
from blockmix._io.chains import read_and_tell
from blockmix._io.contents import Hints

PANEL = [list("aaa"), list("bbb"), list("bba"), list("aab")]
STICKY = [[0.75, 0.25], [0.25, 0.75]]
RAGGED = [list("aaabba"), list("bbaa")] * 2
LONG = pd.DataFrame({"run": [1] * 4 + [2] * 4, "step": [1, 2, 3, 4] * 2, "state": [*"aababbba"]})


def text_of(rows, delimiter=",", top=None, name=None, states="ab"):
    rows = [[str(states["ab".index(step)]) for step in row] for row in rows]
    rows = [[name.format(at), *row] for at, row in enumerate(rows, 1)] if name else rows
    return "".join(delimiter.join(row) + "\n" for row in ([top.split()] if top else []) + rows)


def assert_P(chain, expected):
    np.testing.assert_allclose(chain.P.toarray(), expected, atol=1e-12)


@pytest.mark.parametrize("states", ["ab", (0, 1), (1, 2)])
@pytest.mark.parametrize("copies", [1, 30])
@pytest.mark.parametrize(
    ("top", "name"),
    [
        ("id t1 t2 t3", "p{}"),
        ("id 1 2 3", "{}"),
        ("subject baseline month6 final", "{}"),
        ("who 2019 2020 2021", "10{}"),
        ("wave_1 wave_2 wave_3", None),
    ],
)
def test_more_runs_than_steps(saved, top, name, copies, states):
    path = saved(text_of(PANEL * copies, ",", top, name, states))
    assert_P(read_chain(path, kind="trajectory"), STICKY)


def test_headings_of_steps_need_no_flag_and_set_other_columns_aside(saved):
    path = saved(text_of(PANEL * 3, ",", "id sex t1 t2 t3", "p{},f"))
    assert_P(read_chain(path), STICKY)
    with pytest.warns(InputWarning, match="steps of a run on each line.*--kind trajectory"):
        read_chain(path, column="t1")


@pytest.mark.parametrize("name", [None, "p{}", "{}"])
def test_a_tall_table_with_no_header_says_which_way_it_was_read(saved, name):
    path = saved(text_of(PANEL * 3, " ", None, name, (0, 1)))
    with pytest.warns(InputWarning, match="Each of the 12 lines.*--transpose"):
        assert_P(read_chain(path, kind="trajectory"), STICKY)


def test_a_run_in_each_column(saved):
    columns = list(zip(*PANEL, strict=True))
    for text in (text_of(columns), text_of(columns, ",", "time w x y z", "{}")):
        assert_P(read_chain(saved(text), kind="trajectory", transpose=True), STICKY)
    path = saved(text_of(columns, ",", "run1 run2 run3 run4"))
    assert_P(read_chain(path, kind="trajectory"), STICKY)


def test_columns_of_different_things_are_no_runs(saved):
    path = saved("".join(f"{at % 3},{at % 2 + 7},x\n" for at in range(20)))
    with pytest.raises(InputError, match="Say which column"):
        read_chain(path, kind="trajectory")


@pytest.mark.parametrize("order", [np.asarray, np.transpose])
def test_an_array_can_be_read_either_way(saved, order):
    file = io.BytesIO()
    np.save(file, order(np.array(PANEL) == "b"))
    chain = read_chain(saved(file.getvalue()), kind="trajectory", transpose=True)
    assert_P(chain, STICKY)


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", "; "])
@pytest.mark.parametrize("name", [None, "p{}"])
@pytest.mark.parametrize("kind", [None, "trajectory"])
@pytest.mark.parametrize(
    "runs", [RAGGED, [list("ab"), *RAGGED], [list("abbaaabbbaab"), *RAGGED[:1] * 4, list("aab")]]
)
def test_runs_of_words_of_different_lengths(saved, runs, delimiter, name, kind):
    chain = read_chain(saved(text_of(runs, delimiter, None, name)), kind=kind)
    assert_P(chain, Chain.from_trajectories(runs).P.toarray())


def test_names_of_several_words_stay_whole(saved):
    names = ["strongly agree", "agree", "neither agree nor disagree", "disagree"]
    run = [names[at] for at in np.random.default_rng(0).integers(4, size=80)]
    assert read_chain(saved("\n".join(run))).states.tolist() == sorted(names)


@pytest.mark.parametrize(
    "text",
    [
        "run,state\n1,a\n,a\n,b\n,a\n2,b\n,b\n,b\n,a\n",
        "state;subject\na;x\na;\nb;\na;\nb;y\nb;\nb;\na;\n",
        "mouse,state\nm1,a\n,a\n,b\n,a\nm2,b\n,b\n,b\n,a\n",
        "subject,session,state\n1,1,a\n,,a\n,,b\n,,a\n,2,b\n,,b\n,,b\n,,a\n",
        "run,state\n1,a\n,a\n,b\n,a\n,\n,b\n,b\n2,b\n,b\n,a\n",
    ],
)
def test_a_label_on_the_first_row_of_its_run(saved, text):
    assert_P(read_chain(saved(text)), np.full((2, 2), 0.5))


@pytest.mark.parametrize("levels", [["run", "step"], [None, None]])
def test_two_index_levels_in_a_workbook(tmp_path, levels):
    LONG.set_index(["run", "step"]).rename_axis(levels).to_excel(tmp_path / "runs.xlsx")
    assert_P(read_chain(tmp_path / "runs.xlsx"), np.full((2, 2), 0.5))


def test_a_first_line_that_pandas_may_have_written_is_mentioned(saved):
    accounts = []
    for hints in (Hints(), Hints(header=True)):
        read_and_tell([saved("0\n0\n1\n1\n0\n")], hints, accounts.append)
    assert "--header" in accounts[0]
    assert "5 steps" in accounts[0]
    assert "--header" not in accounts[1]
    assert "4 steps" in accounts[1]


AWKWARD = [
    *("-1", "-2", "0", "7", "007", "1.0", "1", "0.5", "++", "--", "=1+1", "'a", "a", "@x", "NA"),
    *("nan", "#tag", "a;b", "a|b", "(0,1)", "{}", "Total", "1 2", 'q"q'),
]


@pytest.mark.filterwarnings("ignore:.*different states")
@given(
    st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=5, unique=True)
    | st.lists(st.integers(-3, 3), min_size=2, unique=True)
)
def test_our_own_draws_read_back(tmp_path_factory, names):
    path, count = tmp_path_factory.mktemp("draws") / "draws.csv", len(names)
    draws = np.array([[*range(count), 0, 0], [0, *range(count), 0]])
    write_draws(path, Chain.from_graph(np.ones((count, count)), states=names), draws)
    chain = read_chain(path)
    masses = dict(zip(map(str, chain.states), chain.pi, strict=True))
    expected = dict(zip(map(str, names), Chain.from_trajectories(draws).pi, strict=True))
    assert masses == pytest.approx(expected)


def test_steps_follow_their_numbers_and_not_their_columns(saved):
    runs = np.random.default_rng(0).integers(3, size=(12, 11))
    frame = pd.DataFrame(runs).add_prefix("t").rename_axis("id").sort_index(axis=1)
    assert_P(read_chain(saved(frame.to_csv())), Chain.from_trajectories(runs).P.toarray())


def test_a_square_panel_is_no_matrix(saved):
    path = saved(text_of([*PANEL[2:], list("aba")], ",", "id t1 t2 t3", "{}", (1, 2)))
    assert_P(read_chain(path), [[1 / 3, 2 / 3], [2 / 3, 1 / 3]])


def test_a_state_that_reads_like_a_heading_does_not_make_a_header(saved):
    path = saved("no,yes\nyes,no\nno,no\nyes,yes\n")
    with pytest.warns(InputWarning, match="Each of the 4 lines"):
        assert_P(read_chain(path, kind="trajectory"), np.full((2, 2), 0.5))


@pytest.mark.parametrize("joint", ["-", ">"])
def test_runs_inside_one_cell_are_pointed_out(saved, joint):
    with pytest.warns(InputWarning, match="Each line was read as one state"):
        read_chain(saved(text_of(RAGGED, joint)), lazy=0.5)
