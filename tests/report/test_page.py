import os
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from scipy import sparse

import blockmix as bm
from blockmix._report import page
from blockmix._report.page import write_report
from blockmix._runtime.display import rounded_down

NAMES = ["<b>", "$x$", r"$\frac{$", "</svg><script>", "a&amp;b", "東京", "<img src=x>", 'q"q']


class Parsed(HTMLParser):
    """A page's tags, its links, and its text by the tag that holds it."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts = [], [], {}
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("src", "href"))]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)


def written(folder, comparison, title="chain.mtx"):
    write_report(folder / "page.html", comparison, title=title)
    return (folder / "page.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def awkward(comparison_of, tmp_path_factory):
    """A report in which each name is a block of its own, and so appears in a plot."""
    chain = bm.Chain.from_graph(np.ones((8, 8)) + np.eye(8), states=NAMES)
    folder = tmp_path_factory.mktemp("report")
    written(folder, comparison_of(chain, 8), title="/home/me/<i>a.csv, runs/b.csv")
    return folder / "page.html"


def check_names_are_text(source):
    parsed = Parsed(source)
    assert parsed.texts["h1"] == ["Blocks for <i>a.csv, b.csv"]
    assert sorted(parsed.texts["code"]) == sorted(NAMES)
    for name in NAMES:
        assert any(text.endswith(f"({name})") for text in parsed.texts["text"])
    assert not {"b", "i", "script", "img"} & set(parsed.tags)
    assert parsed.tags.count("svg") == 5
    assert all(link.startswith("#") for link in parsed.links)


def test_names_stay_text_and_nothing_is_loaded(awkward):
    check_names_are_text(awkward.read_text(encoding="utf-8"))


@pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium on PATH")
def test_chromium_sees_the_same_page(awkward, tmp_path):
    flags = ["--headless", "--dump-dom", "--no-first-run", "--disable-gpu", "--disable-quic"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = ["chromium", *flags, f"--user-data-dir={tmp_path}", awkward.as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=120)
    check_names_are_text(shown.stdout.decode())


def test_the_page_holds_the_measured_figures(tmp_path, comparison):
    cells = Parsed(written(tmp_path, comparison)).texts["td"]
    for number in (comparison.best.value, comparison.random.value):
        assert f"{number:.6g}" in cells
    assert rounded_down(comparison.lower_bound) in cells
    assert cells[:3] == ["P", "799", "0.652"]


def test_a_tightened_bound_is_the_one_shown(tmp_path, comparison):
    tightened = replace(comparison.best.certificate, lower_bound=comparison.best.value - 1.234e-3)
    source = written(tmp_path, replace(comparison, tightened=tightened))
    assert rounded_down(tightened.lower_bound) in Parsed(source).texts["td"]
    assert "at most 0.00124 above the optimum" in source


def test_the_page_ignores_and_keeps_the_users_settings(tmp_path, comparison):
    plain = written(tmp_path, comparison)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert written(tmp_path, comparison) == plain
        assert matplotlib.rcParams["font.size"] == 30


def test_many_blocks_under_the_mixture(tmp_path, comparison_of):
    comparison = comparison_of(bm.models.curie_weiss(8, 0.2), 40, bm.Mixture(), "random")
    source = written(tmp_path, comparison)
    assert "The 32 heaviest of 40 blocks" in source
    assert "mixture, these blocks" in Parsed(source).texts["text"]


def test_a_large_chain_gives_a_small_page_that_admits_its_estimates(tmp_path, comparison_of):
    step = sparse.eye_array(100_000, k=1)
    chain = bm.Chain.from_graph(step + step.T, lazy=0.2)
    source = written(tmp_path, comparison_of(chain, method="random"))
    assert len(source) < 300_000
    legends = {"all eigenvalues (estimate)", "P, no averaging (estimate)", "P (at least)"}
    assert legends <= set(Parsed(source).texts["text"])


def test_a_failure_leaves_the_old_page(tmp_path, comparison, monkeypatch):
    (tmp_path / "page.html").write_text("old")
    monkeypatch.setattr(page, "captioned", lambda draw, caption: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        written(tmp_path, comparison)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_command_writes_a_report_without_pyplot(tmp_path):
    (tmp_path / "ring.csv").write_text("source,target\na,b\nb,c\nc,d\nd,e\ne,a\n")
    script = (
        "import sys; from blockmix._cli.main import main; "
        "main('partition ring.csv -k 2 --report out.html'.split(), standalone_mode=False); "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert "Blocks for ring.csv" in (tmp_path / "out.html").read_text(encoding="utf-8")
