import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from targets.regression.literal_posterior import literal, regression

import blockmix as bm
from blockmix._paper.recipe import proxy_pairs

SAMPLERS = ["averaged", "toggle", "swap"]
CASES = {
    "plain": (regression(), {}),
    "beta-binomial": (regression(), {"inclusion": (1, 3), "g": 7.5}),
    "sum": (regression("sum"), {"inclusion": 0.7}),
    "rounded sum": (regression("rounded sum"), {}),
    "near copy": (regression("near copy"), {"inclusion": 0.2}),
    "wide": (regression(n=6, d=9), {}),
}


@pytest.mark.filterwarnings("ignore:The prior rather than the data")
@pytest.mark.parametrize("case", CASES)
def test_enumeration_matches_the_definition(case):
    (X, y), priors = CASES[case]
    truth, fit = literal(X, y, **priors), bm.select_variables(X, y, **priors)
    assert fit.sampler == "exact"
    assert not fit.mcse.any()
    np.testing.assert_allclose(fit.pip, truth.pip, atol=1e-10)
    np.testing.assert_allclose(fit.coefficients, truth.coefficients, rtol=1e-7)
    sizes = np.bincount(truth.models.sum(axis=1), truth.probabilities)
    np.testing.assert_allclose(fit.size_probabilities, sizes, atol=1e-10)
    listed = [truth.probabilities[sum(1 << j for j in model)] for model, _ in fit.top_models]
    np.testing.assert_allclose([p for _, p in fit.top_models], listed, atol=1e-10)
    np.testing.assert_allclose(listed, np.sort(truth.probabilities)[::-1][:100], atol=1e-10)
    expected = y.mean() + (X[:3] - X.mean(axis=0)) @ truth.coefficients
    np.testing.assert_allclose(fit.predict(X[:3]), expected, rtol=1e-7)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.filterwarnings("ignore:The prior rather than the data")
@pytest.mark.parametrize("case", CASES)
def test_samplers_match_enumeration(case, sampler):
    (X, y), priors = CASES[case]
    exact = bm.select_variables(X, y, **priors)
    fit = bm.select_variables(X, y, **priors, sampler=sampler, steps=60_000, rng=0)
    assert (np.abs(fit.pip - exact.pip) < 4.5 * fit.mcse).all()
    assert fit.mcse.max() < 0.02
    np.testing.assert_allclose(fit.size_probabilities, exact.size_probabilities, atol=0.015)
    np.testing.assert_allclose(fit.predict(X), exact.predict(X), atol=0.02 * y.std())
    truth = dict(exact.top_models)
    assert fit.top_models[0].probability == pytest.approx(exact.top_models[0].probability, rel=0.05)
    for model, probability in fit.top_models[:10]:
        assert probability == pytest.approx(truth[model], rel=0.05)


@pytest.mark.parametrize("sampler", ["exact", *SAMPLERS])
def test_duplicate_columns_share_their_probability(sampler):
    X, y = regression("duplicate")
    with pytest.warns(bm.InputWarning, match="Column 'b' repeats column 'a'"):
        fit = bm.select_variables(X, y, names=list("abcdefgh"), sampler=sampler, rng=0)
    assert (np.abs(fit.pip - literal(X, y).pip) < 4.5 * fit.mcse + 1e-10).all()
    assert [group.predictors for group in fit.groups] == [("a", "b")]
    assert fit.groups[0].probability == pytest.approx(fit.pip[:2].sum(), abs=0.01)


def test_bayes_factors_beyond_the_range_of_a_float():
    X, y = regression("near copy", n=20_000, d=5, noise=0.7)
    truth = literal(X, y).pip
    assert 0.02 < truth[1] < 0.98
    fit = bm.select_variables(X, y, sampler="averaged", steps=20_000, rng=0)
    assert (np.abs(fit.pip - truth) < 4.5 * fit.mcse + 1e-6).all()


@pytest.mark.filterwarnings("ignore:Each chain made only")
@pytest.mark.parametrize("sampler", ["exact", *SAMPLERS])
def test_one_predictor_and_a_perfect_fit(sampler):
    x = np.array([[0.0], [1], [2], [4]])
    fit = bm.select_variables(x, 3 * x[:, 0], sampler=sampler, steps=100, rng=0)
    assert fit.pip[0] == pytest.approx(5 / 6)


def test_averaging_beats_toggling_per_step_on_proxy_pairs():
    X, y, _ = proxy_pairs(0, pairs=15)
    fit = bm.select_variables(X, y, inclusion=0.1, steps=20_000, rng=0)
    toggle = bm.select_variables(X, y, inclusion=0.1, sampler="toggle", steps=400_000, rng=0)
    assert fit.sampler == "averaged"
    assert sorted(group.predictors for group in fit.groups[:3]) == [(0, 1), (2, 3), (4, 5)]
    assert (np.abs(fit.pip - toggle.pip) < 4.5 * np.hypot(fit.mcse, toggle.mcse)).all()
    assert fit.mcse[:6].max() < toggle.mcse[:6].max() / 10


@pytest.mark.filterwarnings("ignore:A mode was missed", "ignore:Each chain made only")
def test_stuck_chains_are_reported():
    X, y, _ = proxy_pairs(0, pairs=100)
    with pytest.warns(bm.InputWarning, match="The chains disagree on predictors"):
        fit = bm.select_variables(X, y, inclusion=0.015, sampler="toggle", steps=20_000, rng=0)
    assert fit.mcse.max() > 0.1


@pytest.mark.filterwarnings("ignore:.*constant")
@pytest.mark.parametrize("sampler", ["exact", *SAMPLERS])
def test_an_undefined_rhat_is_not_reported_as_agreement(sampler):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(200, 3)), np.ones(200)])
    y = 2 * X[:, 0] + rng.normal(size=200)
    options = {"names": ["sure", "noise", "forced", "flat"], "always": ["forced"]}
    fit = bm.select_variables(X, y, **options, sampler=sampler, steps=20_000, rng=0)
    undefined = 1 if sampler == "exact" else np.nan
    np.testing.assert_allclose(fit.rhat, [undefined, 1, undefined, undefined], atol=0.01)
    assert fit.converged
    assert (f"R-hat at most {fit.rhat[1]:.3f}" in repr(fit)) == (sampler != "exact")


def test_a_summary_claims_no_rhat_where_no_predictor_has_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1))
    fit = bm.select_variables(X, 2 * X[:, 0] + rng.normal(size=200), sampler="toggle", rng=0)
    assert np.isnan(fit.rhat).all()
    assert "R-hat" not in repr(fit)


def test_executors_give_the_same_result():
    distributed = pytest.importorskip("distributed")
    X, y = regression(d=24)
    expected = bm.select_variables(X, y, steps=3000, rng=3)
    with (
        ThreadPoolExecutor(1) as thread,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
        distributed.Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0") as client,
    ):
        for executor in (thread, process, client):
            fit = bm.select_variables(X, y, steps=3000, rng=3, executor=executor)
            for field in ("pip", "mcse", "coefficients"):
                np.testing.assert_array_equal(getattr(fit, field), getattr(expected, field))
    assert (bm.select_variables(X, y, steps=3000, rng=4).pip != expected.pip).any()


@pytest.fixture
def frame():
    X, y = regression(d=4)
    return pd.DataFrame(X, columns=["$a$", "<b>", "$\\nonsense$", "d"]), pd.Series(y)


def test_frames_keep_their_names(frame):
    X, y = frame
    before, fit = X.copy(), bm.select_variables(X, y)
    pd.testing.assert_frame_equal(X, before)
    assert fit.names == tuple(X.columns)
    shuffled = X[X.columns[::-1]].assign(note="text")
    np.testing.assert_array_equal(fit.predict(shuffled), fit.predict(X.to_numpy()))
    with pytest.raises(bm.InputError, match="lacks the columns 'd'"):
        fit.predict(X.drop(columns="d"))
    with pytest.raises(bm.InputError, match="3 columns"):
        fit.predict(np.zeros((2, 3)))
    assert "P($a$)" in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_()
    assert pickle.loads(pickle.dumps(fit)).top_models == fit.top_models


def test_the_plot_shows_names_literally_and_keeps_groups_together(frame):
    fit = bm.select_variables(*frame, inclusion=0.2)
    ax = fit.plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    widths = [bar.get_width() for bar in ax.patches]
    assert dict(zip(labels, widths, strict=True)) == dict(zip(fit.names, fit.pip, strict=True))
    assert abs(labels.index("$a$") - labels.index("<b>")) == 1
    assert ax.lines[0].get_xdata()[1] == fit.groups[0].probability


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: {"X": 0 * X}, "no predictor is left"),
        (lambda X, y: {"X": X.assign(d=X["d"].mask(y.index == 4))}, "'d' is nan in row 4"),
        (lambda X, y: {"X": X.assign(d=pd.array([None, *range(29)], "Int64"))}, "'d'"),
        (lambda X, y: {"X": np.ma.masked_greater(X.to_numpy(), 100)}, "Column 3 is nan"),
        (lambda X, y: {"X": X.set_axis(list("aabc"), axis=1)}, "Two columns are named 'a'"),
        (lambda X, y: {"X": X.to_numpy()[:, 0]}, "shape"),
        (lambda X, y: {"y": y[:-1]}, "shapes"),
        (lambda X, y: {"y": y[::-1]}, "different indexes"),
        (lambda X, y: {"y": 0 * y}, "y is constant"),
        (lambda X, y: {"names": ["a"]}, "4 columns"),
        (lambda X, y: {"names": "abcd"}, "one name for each"),
        (lambda X, y: {"g": 0}, "g must be"),
        (lambda X, y: {"inclusion": 1}, "inclusion must be"),
        (lambda X, y: {"inclusion": (1, 0)}, "A and B"),
        (lambda X, y: {"inclusion": [0.5] * 4}, "not 4 numbers"),
        (lambda X, y: {"sampler": "gibbs"}, "sampler must be"),
        (lambda X, y: {"steps": 5}, "steps must be"),
        (lambda X, y: {"X": regression(d=25)[0], "sampler": "exact"}, "too many to list"),
    ],
)
def test_refusals(frame, change, message):
    X, y = frame
    with pytest.raises(bm.InputError, match=message):
        bm.select_variables(**{"X": X, "y": y, **change(X, y)})
