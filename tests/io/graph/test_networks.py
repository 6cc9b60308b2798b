"""XMLBIF, NET and XDSL; the oddities of BIF; and the writers that break UAI's order."""

import itertools
import json

import numpy as np
import pytest
from targets.graph.literal_graphs import log_weights
from targets.graph.model_texts import (
    BNLEARN,
    GATES,
    NET,
    PGMPY_UAI,
    PYAGRUM_UAI,
    UAI,
    WEIGHTS,
    XDSL,
    XMLBIF,
)

import blockmix as bm


def weights(graph):
    return np.exp(log_weights(graph))


def test_gates_match_their_definitions(read):
    tables = {variables[-1]: table for variables, table in read(GATES).factors}
    assert tables["b"].tolist() == [[0, 1], [1, 0], [0, 1]]
    by_a = {1: [0.6, 0.3, 0.1], 2: [0.2, 0.3, 0.5], 0: [0, 0, 1]}
    by_b, leak, expected = [[0.1, 0.7, 0.2], [0, 0, 1]], [1e-20, 0.1, 0.9], np.zeros((3, 2, 3))
    for a, b, i, j, k in itertools.product(range(3), range(2), *[range(3)] * 3):
        expected[a, b, min(i, j, k)] += by_a[a][i] * by_b[b][j] * leak[k]
    np.testing.assert_allclose(tables["c"], expected, rtol=1e-12)


MANY_PARENTS = "".join(f'node p{j} {{ states = ("0" "1"); }}\n' for j in range(40))
MANY_PARENTS += f"potential (p0 | {' '.join(f'p{j}' for j in range(1, 40))}) {{ }}"


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (XMLBIF, '"nature"', '"decision"', "Node 'a' is of the kind 'decision'"),
        (XMLBIF, "<!ELEMENT", '<!ENTITY e "ha"> <!ELEMENT', "entity 'e'"),
        (XMLBIF, "<!ELEMENT", '<!ENTITY e SYSTEM "other.txt"> <!ELEMENT', "entity 'e'"),
        (XMLBIF, "</NETWORK></BIF>", "", "truncated"),
        (XMLBIF, "<GIVEN>a", "<GIVEN>d", "no variable 'd'"),
        (XMLBIF, "0.25 0.75", "0.25", "table of 'a' has the wrong size"),
        (XMLBIF, "0.25 0.75", "0,25 0,75", "table of 'a': '0,25' is not a number"),
        (
            XMLBIF,
            "0.1 0.9 0.4 0.6 0.2 0.8 0.4 0.6 1 0 0.4",
            ".1 .4 .2 .4 1 .4 .9 .6 .8 .6 0",
            "slow",
        ),
        (XMLBIF, "<FOR>a</FOR>", "<FOR>a</FOR><GIVEN>c</GIVEN>", "each other's ancestors"),
        (XDSL, "</nodes>", '<utility id="u"/></nodes>', "Node 'u' is of the kind 'utility'"),
        (XDSL, "</nodes>", '<equation id="e"/></nodes>', "Node 'e' is of the kind 'continuous"),
        (XDSL, "</nodes>", '</nodes><dynamic numslices="3"/>', "dynamic"),
        (XDSL, "0.25 0.75", "-0.25 1.25", "table of 'a' has a negative entry"),
        (GATES, "1 2 0 0 1", "1 1 0 0 1", "each state of each parent once"),
        (GATES, "off on off", "off on of", "results in 'of'"),
        (GATES, "0.1 0.7 0.2", "0.1 0.7 0.3", "do not sum to 1"),
        (NET, "discrete node b", "continuous node b", "Line 5: Node 'b' .* 'continuous'"),
        (NET, "discrete node b", "decision b", "Node 'b' is of the kind 'decision'"),
        (NET, "discrete node b", "utility b", "Node 'b' is of the kind 'utility'"),
        (NET, "data = ( 0.25 0.75 )", "model_data = ( Uniform (0, 1) )", "only by expressions"),
        (NET, "( 1 0 )", "( 0 0 )", "Line 9: .* row of zeros"),
        (NET, "( 1 0 )", "( 1 )", "wrong size"),
        (NET, "potential (a)", "instance x : other ()", "several classes"),
        (NET, "node a", f"{MANY_PARENTS}\nnode a", "limit is 67,108,864"),
    ],
    ids=itertools.count(),
)
def test_refusals(read, text, old, new, message):
    with pytest.raises(bm.InputError, match=message):
        read(text.replace(old, new, 1))


@pytest.mark.parametrize("text", [XMLBIF, NET, XDSL], ids=range(3))
def test_a_file_cut_short_is_never_read(read, text):
    for end in range(1, len(text.rstrip()), 3):
        with pytest.raises(bm.InputError):
            read(text[:end])


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = XDSL.replace("ISO-8859-1", "ISO-8859-7").replace('"yes"', '"ψ"')
    assert read(text.encode("iso-8859-7")).states["a"] == ("ψ", "no")


def test_net_expressions_beside_data_draw_a_warning(read):
    data = "data = ( 0.25 0.75 )"
    read(NET.replace(data, f"model_nodes = (); model_data = ( ); {data}"))
    with pytest.warns(bm.InputWarning, match="'a' were read from their data"):
        graph = read(NET.replace(data, f"model_data = ( Distribution (1, 3) ); {data}"))
    np.testing.assert_allclose(weights(graph), WEIGHTS)


def test_net_with_counts_a_class_and_unquoted_or_empty_states(read):
    with pytest.warns(bm.InputWarning, match="'a' .* divided by its sum"):
        np.testing.assert_allclose(weights(read(NET.replace("0.25 0.75", "5 15"))), WEIGHTS)
    body = NET[NET.index("node a") :].replace('"yes" "no"', "[0;5[ [5;9]")
    graph = read(f"class k {{ inputs = (); {body.replace('(0 1)', '(0 2.5 inf)')} }}")
    assert (graph.states["a"], graph.states["c"]) == (("[0;5[", "[5;9]"), ("0 - 2.5", "2.5 - inf"))
    np.testing.assert_allclose(weights(graph), WEIGHTS)


@pytest.mark.parametrize(
    "states", [("(0,5]", "(5,10]"), ("(0, 5)", "[5, inf)"), ("[0;5[", "[5;10]"), ("(0;5)", "x;y")]
)
def test_bif_states_may_be_intervals(read, states):
    graph = read(BNLEARN.replace("yes", states[0]).replace(" no", f" {states[1]}"))
    assert graph.states["a"] == states
    np.testing.assert_allclose(weights(graph), WEIGHTS)


def test_text_between_bif_blocks_is_skipped_but_a_misspelt_block_is_not(read):
    with pytest.warns(bm.InputWarning, match="Line 6: 'Second node' is in no block"):
        graph = read(BNLEARN.replace("variable b", "Second node\nvariable b"))
    np.testing.assert_allclose(weights(graph), WEIGHTS)
    with pytest.raises(bm.InputError, match="Line 6: Expected a network"):
        read(BNLEARN.replace("variable b", "varaible b"))


@pytest.mark.parametrize(("text", "writer"), [(PGMPY_UAI, "pgmpy"), (PYAGRUM_UAI, "pyAgrum")])
def test_uai_is_read_in_its_writer_s_order(read, text, writer):
    with pytest.warns(bm.InputWarning, match=writer):
        np.testing.assert_allclose(weights(read(text)), WEIGHTS)


def test_uai_in_its_own_order_stays_so_whatever_its_comments(read):
    text = "c by hand\n" + UAI.replace("MARKOV", "BAYES\nc\n c 3 variables")
    np.testing.assert_allclose(weights(read(text)), WEIGHTS)
    for scope, name in (("1 0\n", "a"), ("1 1\n", "b"), ("1 0 2\n", "c")):
        text = text.replace(scope, f"{scope[:-1]} # {name}\n")
    with pytest.warns(bm.InputWarning, match="read in UAI's order. If pyAgrum wrote"):
        np.testing.assert_allclose(weights(read(text)), WEIGHTS)
    child_first = read("BAYES 2 2 2 2 1 0 2 1 0 2 0.3 0.7 4 0.9 0.2 0.1 0.8")
    np.testing.assert_allclose(weights(child_first), [[0.27, 0.03], [0.14, 0.56]])


def test_toulbar2_s_logarithms_are_told_by_the_name(saved):
    text = "MARKOV 1 3 1 1 0 3 -0.5 1.5 -inf"
    np.testing.assert_allclose(
        log_weights(bm.read_model(saved(text, "m.LG"))), [-0.5, 1.5, -np.inf]
    )
    with pytest.raises(bm.InputError, match=r"end the file's name in \.LG"):
        bm.read_model(saved(text, "m.uai"))


@pytest.mark.filterwarnings("ignore:.*pyAgrum wrote")
@pytest.mark.parametrize("suffix", ["uai", "net", "xdsl", "bifxml", "field"])
def test_what_pyagrum_writes(tmp_path, suffix):
    gum, path = pytest.importorskip("pyagrum"), str(tmp_path / f"model.{suffix}")
    gum.initRandom(1)
    if suffix == "field":
        model = gum.fastMRF("a[2]--b[3]--c[4];d[3]--b;d--c--a")
        model.saveUAI(path)
    else:
        model = gum.fastBN("a[2]->c[2]<-b[3];d[4]->c;a->d")
        gum.saveBN(model, path)
    graph, expected = bm.read_model(path), bm.FactorGraph.from_model(model)
    axes = [j if isinstance(j, int) else expected.variables.index(j) for j in graph.variables]
    np.testing.assert_allclose(weights(graph), weights(expected).transpose(axes), atol=1e-5)


def test_files_of_other_tools_give_their_answers(public_data):
    folder = public_data / "models" / "tools"
    paths = [path for path in folder.iterdir() if path.suffix != ".json"]
    assert len(paths) >= 9
    for path in paths:
        graph = bm.read_model(path)
        truth = json.loads(path.with_suffix(".answer.json").read_text())
        result = bm.infer(graph, truth["evidence"])
        assert result.log_z == pytest.approx(truth["log_evidence"], abs=1e-5)
        for name, law in truth["marginals"].items():
            expected = [law[state] for state in graph.states[name]]
            np.testing.assert_allclose(result.marginals[name], expected, atol=1e-5)
