import itertools

import numpy as np
import pytest
from targets.graph.literal_graphs import log_weights

import blockmix as bm

TABLE = np.arange(1.0, 13).reshape(2, 3, 2)


def assignments(graph):
    for states in itertools.product(*graph.states.values()):
        yield dict(zip(graph.variables, states, strict=True))


def require_energies(model):
    graph = bm.FactorGraph.from_model(model)
    assert graph.variables == tuple(model.variables)
    expected = [-model.energy(x) for x in assignments(graph)]
    np.testing.assert_allclose(log_weights(graph).ravel(), expected, atol=1e-12)
    return graph


@pytest.mark.parametrize("dtype", [np.float64, np.float32, object])
@pytest.mark.parametrize(("vartype", "states"), [("SPIN", (-1, 1)), ("BINARY", (0, 1))])
def test_dimod_binary(vartype, states, dtype):
    dimod = pytest.importorskip("dimod")
    biases = {2: 0.5, 0: -1, ("a", 1): 0}, {(0, 2): 1.5, (("a", 1), 0): -0.25}
    assert require_energies(dimod.BQM(*biases, 3, vartype, dtype=dtype)).states[0] == states


def test_dimod_with_integers_and_with_cases():
    dimod = pytest.importorskip("dimod")
    n = dimod.Integer("n", lower_bound=-1, upper_bound=2)
    s, b = dimod.Spin("s"), dimod.Binary("b")
    assert require_energies(n * n - 2 * n * s + b * s + 3 * b - 1).states["n"] == (-1, 0, 1, 2)
    model = dimod.DiscreteQuadraticModel()
    model.add_variable(3, "u"), model.add_variable(2, "v")
    model.set_linear("u", [1, 2, 4])
    model.set_quadratic("v", "u", {(0, 2): 1.5, (1, 0): -1})
    model.offset = 2
    require_energies(model)
    for bad, message in [
        (dimod.Real("r") + b, "'r' is real"),
        (dimod.Integer("n") + b, "the limit"),
        (dimod.ConstrainedQuadraticModel(), "without constraints"),
        (dimod.BQM({"a": np.nan}, {}, 0, "SPIN"), "NaN"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.FactorGraph.from_model(bad)


def test_pyagrum():
    gum = pytest.importorskip("pyagrum")
    gum.initRandom(1)
    network = gum.fastBN("a{x|y|z}->b[2]<-c[4,7];b->d;a->d")
    field = gum.fastMRF("a[3]--b--c[4];d--c")
    for model, tables in [
        (network, [network.cpt(name) for name in "abcd"]),
        (field, [field.factor(scope) for scope in field.factors()]),
    ]:
        graph = bm.FactorGraph.from_model(model)
        expected = [
            np.prod([table[{name: x[name] for name in table.names}] for table in tables])
            for x in assignments(graph)
        ]
        np.testing.assert_allclose(np.exp(log_weights(graph)).ravel(), expected)
    assert bm.FactorGraph.from_model(network).states["a"] == ("x", "y", "z")


def test_pyagrum_nodes_that_store_no_table():
    gum = pytest.importorskip("pyagrum")
    network = gum.fastBN("a;b")
    network.cpt("a").fillWith([0.7, 0.3]), network.cpt("b").fillWith([0.4, 0.6])
    network.addNoisyOR(gum.LabelizedVariable("noisy", "", 2), 0.1)
    network.addLogit(gum.LabelizedVariable("logit", "", 2), 0.3)
    network.addAND(gum.LabelizedVariable("and", "", 2))
    for parent, weight in (("a", 0.8), ("b", 0.5)):
        network.addWeightedArc(parent, "noisy", weight), network.addArc(parent, "and")
    network.addWeightedArc("a", "logit", 0.8)
    marginals = bm.infer(bm.FactorGraph.from_model(network)).marginals
    logit = 0.7 / (1 + np.exp(-0.3)) + 0.3 / (1 + np.exp(-1.1))
    found = [marginals[name][1] for name in ("noisy", "logit", "and")]
    np.testing.assert_allclose(found, [0.494, logit, 0.18])


@pytest.mark.parametrize("shared", [True, False])
def test_dimod_with_labelled_cases(shared):
    model = pytest.importorskip("dimod").CaseLabelDQM()
    model.add_variable(["x", "y"], "u", shared), model.add_variable([2, 0, 1], "v", shared)
    if shared:
        model.set_quadratic_case("u", "x", "v", 0, 1.5), model.set_linear_case("v", 2, -1)
    else:
        model.add_variable(["p", "q", "r"], "w"), model.set_quadratic("x", "q", 1.5)
        model.set_linear("p", -1)
    graph = bm.FactorGraph.from_model(model)
    assert (graph.states["u"], graph.states["v"]) == (("x", "y"), (2, 0, 1))
    logs = log_weights(graph) if shared else log_weights(graph)[:, 0]
    assert logs.tolist() == [[1, -1.5, 0], [1, 0, 0]]


def test_pgmpy_network():
    models = pytest.importorskip("pgmpy.models")
    from pgmpy.factors.discrete import TabularCPD

    network = models.DiscreteBayesianNetwork([("a", "c"), ("b", "c")])
    names = {"a": ["x", "y"], "b": [5, 6, 7], "c": ["no", "yes"]}
    network.add_cpds(TabularCPD("a", 2, [[0.2], [0.8]], state_names={"a": ["y", "x"]}))
    with pytest.raises(bm.InputError, match="no table for 'c', 'b'"):
        bm.FactorGraph.from_model(network)
    child = TABLE / TABLE.sum(axis=0)
    network.add_cpds(
        TabularCPD("b", 3, [[0.1], [0.3], [0.6]], state_names={"b": names["b"]}),
        TabularCPD("c", 2, child.reshape(2, 6), ["b", "a"], [3, 2], state_names=names),
    )
    graph = bm.FactorGraph.from_model(network)
    assert dict(graph.states) == {"a": ("y", "x"), "c": ("no", "yes"), "b": (5, 6, 7)}
    expected = np.einsum("cba,a,b->acb", child[:, :, ::-1], [0.2, 0.8], [0.1, 0.3, 0.6])
    np.testing.assert_allclose(np.exp(log_weights(graph)), expected)
    network.get_cpds("b").values[0] = 0.2
    with pytest.warns(bm.InputWarning, match="do not sum to 1, in the tables of 'b'"):
        bm.FactorGraph.from_model(network)


def test_pgmpy_markov_network_and_factor_graph():
    models = pytest.importorskip("pgmpy.models")
    from pgmpy.factors.discrete import DiscreteFactor

    network = models.DiscreteMarkovNetwork([("a", "b"), ("b", "c"), ("a", "c")])
    network.add_factors(DiscreteFactor(["a", "b", "c"], [2, 3, 2], TABLE))
    bipartite = models.FactorGraph()
    bipartite.add_edges_from([(name, network.factors[0]) for name in "abc"])
    bipartite.add_factors(*network.factors)
    for model in (network, bipartite):
        np.testing.assert_allclose(np.exp(log_weights(bm.FactorGraph.from_model(model))), TABLE)
    with pytest.raises(bm.InputError, match="Expected a discrete"):
        bm.FactorGraph.from_model(models.LinearGaussianBayesianNetwork([("a", "b")]))


def test_anything_else_is_refused():
    with pytest.raises(bm.InputError, match=r"not str\. For a file, use read_model"):
        bm.FactorGraph.from_model("alarm.bif")
