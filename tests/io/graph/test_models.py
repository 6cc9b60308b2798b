import bz2
import gzip
import lzma

import numpy as np
import pytest
from targets.graph.literal_graphs import log_weights
from targets.graph.model_texts import BNLEARN, EVERY_DIALECT, JAVABAYES, UAI, WEIGHTS

import blockmix as bm

SAVINGS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("text", EVERY_DIALECT, ids=range(len(EVERY_DIALECT)))
def test_every_dialect_gives_the_same_weights(read, text, saving):
    graph = read(SAVINGS[saving](text))
    np.testing.assert_allclose(np.exp(log_weights(graph)), WEIGHTS)
    expected = {0: [0, 1], 1: [0, 1, 2], 2: [0, 1]}
    if text != UAI:
        expected = {"a": ["yes", "no"], "b": ["<5", "Asy/Patch", ">=7.5"], "c": ["0", "1"]}
    assert {name: list(states) for name, states in graph.states.items()} == expected


def test_uai_is_never_renormalised_and_may_have_single_states_constants_and_comments(read):
    graph = read("# made by hand\nbayes # heading\n2 1 2 3  0  2 1 0  1 0\n1 5  2 2 6 # x\n1 0.5")
    np.testing.assert_allclose(np.exp(log_weights(graph)), [[5, 15]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("MARKOV", "MARKOV_LOG", "begins with 'MARKOV_LOG'"),
        ("MARKOV\n3", "MARKOV\n3.5", "variables must be a whole number, not 3.5"),
        ("MARKOV\n3", "MARKOV\n99999999999", "limit is 16,777,216"),
        ("MARKOV\n3", "MARKOV\n1e999", "variables must be a whole number"),
        ("2 3 2\n", "2 0 2\n", "Variable 1 has 0 states"),
        ("2 3 2\n", "2 1e30 2\n", "Variable 1 .* limit is 32,768"),
        ("2 3 2\n", "9000 9000 9000\n", "factor 2 .* limit is 67,108,864"),
        ("3\n1 0", "1e10\n1 0", "factors, and the limit"),
        ("3\n1 0", "4\n1 0", "scope of factor 3 has the variable 0.25"),
        ("1 1\n", "-1 1\n", "scope of factor 1 must begin with its length"),
        ("3 1 0 2", "3 1 0 3", "factor 2 has the variable 3, but .* 0 to 2"),
        ("3 1 0 2", "3 1 0 1", "Factor 2 lists variable 1 twice"),
        ("12\n", "11\n", r"factor 2 \(over 1, 0, 2\) has the wrong size: it says 11 .* 12"),
        ("0.25 0.75", "0.25", "factor 1 .* wrong size.* the table before it"),
        ("1 0      0.4 0.6", "1 0 0.4 0.6 1", "followed by more numbers"),
        ("0.3", "-0.3", "factor 1 .* negative entry, -0.3"),
        ("0.9", "NaN", "factor 2 .* NaN"),
        ("0.9", "1e999", "factor 2 .* inf"),
        ("0.9", "1e-999", "Line 14: '1e-999' is too small"),
        ("0.9", "0,9", "Line 14: '0,9' is not a number. Use decimal points"),
        ("0.9", "0_9", "'0_9' is not a number"),
    ],
)
def test_uai_refusals(read, old, new, message):
    with pytest.raises(bm.InputError, match=f"data.txt: .*{message}"):
        read(UAI.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[ 3 ]", "[ 4 ]", "Line 6: Variable 'b' is said to have 4 states, but lists 3"),
        ("{ yes, no }", "{ yes, yes }", "two states named 'yes'"),
        ("discrete [ 3 ]", "continuous", "Only discrete"),
        ("variable c", "variable a", "'a' is declared twice"),
        ("( b )", "( a )", "'a' has a second table"),
        ("c | b, a", "c | b, A", "no variable 'A'. Did you mean 'a'"),
        ("c | b, a", "c | b, b", "lists a variable twice"),
        ("( a )", "( a | c )", "ancestors"),
        (
            "(<5, yes)",
            "(<5, yess)",
            "Line 20: Variable 'a' has no state 'yess'. Did you mean 'yes'",
        ),
        ("(<5, yes)", "(<5)", "one state for each of its 2 parents"),
        ("(<5, yes)", "(<5, no)", r"two rows for \(<5, no\)"),
        ("  (<5, yes) 0.1, 0.9;\n", "", r"'c' has no row for \(<5, yes\)"),
        ("0.1, 0.9;", "0.1, 0.9", "Line 20: .*semicolon"),
        ("0.1, 0.9;", "0.1, 0.8, 0.1;", "Line 20: The table of 'c' has the wrong size: 3 numbers"),
        ("0.1, 0.9;", "0.1, O.9;", "Line 20: 'O.9' is not a number"),
        ("0.1, 0.9;", "-0.1, 1.1;", "'c' has a negative entry"),
        ("0.1, 0.9;", "nan, 1;", "'c' has a NaN"),
        ("table 0.25, 0.75;", "", "'a' has no"),
        ("table 0.25, 0.75;", "0.25, 0.75;", "Expected 'table"),
        ("table 0.25, 0.75;", "table 1, 0; table 0, 1;", "two table lines"),
        ("}\nvariable b", "variable b", "Line 3: .* not closed"),
        ("variable b", "varaible b", "Line 6: Expected a network, variable or probability"),
    ],
)
def test_bif_refusals(read, old, new, message):
    with pytest.raises(bm.InputError, match=message):
        read(BNLEARN.replace(old, new, 1))


@pytest.mark.parametrize("text", [UAI, BNLEARN], ids=["uai", "bif"])
def test_a_file_cut_anywhere_is_called_truncated(read, text):
    # Only a cut within UAI's last number cannot be seen.
    for end in range(len("network u"), text.rindex("0.6" if text == UAI else "}")):
        with pytest.raises(bm.InputError, match=r"truncated|wrong size"):
            read(text[:end])
    with pytest.raises(bm.InputError, match="truncated"):
        read(gzip.compress(text.encode())[:-9])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "empty"),
        (b"<?xml version?>", "XML is truncated"),
        (b"\x89PNG\0\xff\1\2", "not text"),
    ],
)
def test_other_files(read, content, message):
    with pytest.raises(bm.InputError, match=message):
        read(content)


def test_rows_that_miss_one_are_kept_as_written(read):
    assert np.exp(log_weights(read(BNLEARN.replace("0.75", "0.7500003")))).sum() > 1 + 2e-7
    with pytest.warns(bm.InputWarning, match="do not sum to 1, in the tables of 'a'"):
        graph = read(BNLEARN.replace("0.75", "1.75"))
    assert np.exp(log_weights(graph)).sum() == pytest.approx(2)


def test_a_flat_table_in_the_wrong_order_is_refused(read):
    text = JAVABAYES[: JAVABAYES.index("table 0.1")] + "table" + " .1 .9 .4 .6" * 3 + ";}"
    with pytest.raises(bm.InputError, match="varies slowest"):
        read(text)


def test_awkward_names(read):
    text = """variable blood type { type discrete [ 2 ] { very low, f(x) }; }
    variable property { type discrete [ 3 ] { "a, (b); {c}", "//", "table" }; }
    probability ( blood type ) { table 0.5, 0.5; }
    probability ( property | blood type ) { (very low) 1, 0, 0; (f(x)) 0, 0, 1; }
    variable é { type discrete [ 1 ] { default }; }
    probability ( é | property ) { ("a, (b); {c}") 1; ("//") 1; (table) 1; }"""
    graph = read(text)
    assert dict(graph.states) == {
        "blood type": ("very low", "f(x)"),
        "property": ("a, (b); {c}", "//", "table"),
        "é": ("default",),
    }
    assert np.exp(log_weights(graph))[..., 0].tolist() == [[0.5, 0, 0], [0, 0, 0.5]]
    with pytest.warns(bm.InputWarning, match="Windows-1252"):
        assert read(text.encode("cp1252")).variables == graph.variables


def test_a_default_row_cannot_ask_for_a_huge_table(read):
    names = [f"v{j}" for j in range(40)]
    text = "".join(f"variable {name} {{ type discrete [2] {{ a, b }}; }}\n" for name in names)
    with pytest.raises(bm.InputError, match="'v0' has 1,099,511,627,776 entries"):
        read(text + f"probability ( {' '.join(names)} ) {{ default 0.5 0.5; }}")


def test_what_pyagrum_writes(tmp_path):
    gum = pytest.importorskip("pyagrum")
    gum.initRandom(1)
    network = gum.fastBN("a{x|y|z}->b[2]<-c[4];b->d;a->d")
    gum.saveBN(network, str(tmp_path / "net.bif"))
    graph, direct = bm.read_model(tmp_path / "net.bif"), bm.FactorGraph.from_model(network)
    assert dict(graph.states) == dict(direct.states)
    np.testing.assert_allclose(log_weights(graph), log_weights(direct), atol=1e-4)
