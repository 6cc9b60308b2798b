import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from probes import local_cluster

import blockmix as bm
from blockmix._cli.main import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "four_wells.mtx"
OBJECTIVES = {
    "relaxation": ([], bm.Relaxation()),
    "one-step": ([], bm.OneStep()),
    "mixture": (["--weight", "0.3"], bm.Mixture(0.3)),
    "horizon": (["--horizon", "1,0,2"], bm.Horizon([1, 0, 2])),
    "discounted": (["--gamma", "0.8"], bm.Discounted(0.8)),
}


def run(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


@pytest.mark.parametrize("name", OBJECTIVES)
def test_partition_score_and_sample_agree_with_the_library(name, tmp_path):
    flags, objective = OBJECTIVES[name]
    blocks, draws = tmp_path / "blocks.csv", tmp_path / "draws.npy"
    flags = ["--objective", name, *flags, "--json"]
    found = json.loads(run("partition", EXAMPLE, "-k", 4, "-o", blocks, *flags).stdout)
    scored = json.loads(run("score", EXAMPLE, blocks, "--mass", 0.15, 0.35, *flags).stdout)
    run("sample", EXAMPLE, blocks, "--steps", 30, "--chains", 2, "--form", "gpg", "-o", draws)
    chain = bm.read_chain(EXAMPLE)
    best = bm.partition(chain, 4, objective, rng=0)
    expected = {"format": 1, "states": 144, "value": best.value, "band": [0.15, 0.35]}
    expected |= {"masses": best.masses.tolist(), "lower_bound": best.lower_bound}
    assert found.items() >= expected.items()
    assert scored.items() >= expected.items()
    kernel = bm.averaged(chain, best.labels, "GPG")
    assert np.array_equal(np.load(draws), bm.sample(kernel, 30, chains=2, rng=0))


def test_the_table_depends_on_the_seed_alone():
    one, two, other = (
        run("partition", EXAMPLE, "-k", 3, *flags).stdout
        for flags in (["--workers", 1], ["--workers", 2], ["--seed", 1])
    )
    assert one == two != other
    for words in ("masses", "proven lower bound", "relaxation time", "best of 16 random"):
        assert words in one


def test_the_relaxation_objective_is_named_where_random_blocks_win(tmp_path):
    np.save(path := tmp_path / "dumbbell.npy", bm.models.dumbbell(0.08, 0.03).P.toarray())
    page, hint = tmp_path / "page.html", "use --objective relaxation"
    assert hint in run("partition", path, "-k", 4, "--method", "spectral", "--report", page).stdout
    assert hint in page.read_text(encoding="utf-8")
    shown = run("partition", path, "-k", 2, "--objective", "relaxation", "--report", page).stdout
    for text in (shown, page.read_text(encoding="utf-8")):
        assert "stationary after two steps" in text
        assert hint not in text


def test_tightening_is_suggested_only_where_it_can_help(tmp_path):
    assert "--tighten" in run("partition", EXAMPLE, "-k", 4).stdout
    assert "--tighten" not in run("partition", EXAMPLE, "-k", 4, "--tighten").stdout
    np.save(small := tmp_path / "small.npy", bm.models.curie_weiss(3, 1.0).P.toarray())
    assert "--tighten" not in run("partition", small, "-k", 2, "--method", "exact").stdout


def test_tighten_raises_the_printed_bound():
    loose, tight = (
        json.loads(run("partition", EXAMPLE, "-k", 4, "--json", *flags).stdout)
        for flags in ([], ["--tighten"])
    )
    assert loose["lower_bound"] < tight["lower_bound"] <= tight["value"] == loose["value"]


@pytest.mark.parametrize("name", ["msmbuilder_tProb.mtx", "deeptime_P_rev_251x251.dat"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_public_chains_under_each_objective(public_data, name, objective):
    words = [
        "partition",
        public_data / "chains" / name,
        "-k",
        4,
        "--objective",
        objective,
        "--json",
    ]
    found = json.loads(run(*words).stdout)
    assert 0.15 - 1e-12 <= min(found["masses"]) <= max(found["masses"]) <= 0.35 + 1e-12
    assert found["lower_bound"] <= found["value"] < found["random_value"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-k", 500], "from 2 to 144, not 500"),
        (["-k", 4, "--gamma", 1], "gamma must be"),
        (["-k", 4, "--objective", "mixture", "--gamma", 0.5], "--gamma belongs to"),
        (["-k", 4, "--horizon", "1,x"], "--horizon takes"),
        (["-k", 4, "--mass", 0.3, 0.4], "impossible"),
        (["-k", 4, "--mass", 0.1, 0.4, "--unbalanced"], "only one"),
        (["-k", 4, "--report", "no/such/folder/page.html"], "no folder"),
    ],
)
def test_a_refusal_exits_2_and_leaves_the_output_alone(flags, message, tmp_path):
    blocks = tmp_path / "blocks.csv"
    blocks.write_text("precious")
    result = run("partition", EXAMPLE, "-o", blocks, *flags, status=2)
    assert message in result.stderr
    assert (result.stdout, blocks.read_text()) == ("", "precious")


def test_a_scheduler_gives_the_same_table():
    pytest.importorskip("distributed")
    with local_cluster() as cluster:
        remote = run("partition", EXAMPLE, "-k", 4, "--scheduler", cluster.scheduler_address)
    assert remote.stdout == run("partition", EXAMPLE, "-k", 4).stdout


def test_an_unreachable_scheduler_is_refused():
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = run("partition", EXAMPLE, "-k", 4, "--scheduler", address, status=2)
    assert f"No Dask scheduler answered at {address}" in result.stderr


def python(*words, **options):
    return subprocess.run(
        [sys.executable, *words], capture_output=True, text=True, check=True, **options
    )


@pytest.mark.parametrize("words", [[], ["partition"], ["select"]])
def test_help_imports_nothing_heavy(words):
    imports = python("-X", "importtime", "-m", "blockmix", *words, "--help").stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numba", "scipy", "numpy", "matplotlib"}


def test_the_core_imports_neither_plotting_nor_the_command():
    script = "import sys, blockmix as b; b.partition, b.sample, b.read_chain; print(*sys.modules)"
    assert not set(python("-c", script).stdout.split()) & {"matplotlib", "click", "blockmix._cli"}


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install_compiles_and_says_so(home_is_writable, tmp_path):
    package = tmp_path / "blockmix"
    shutil.copytree(Path(bm.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even root, whom permissions do not.
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    settings = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    script = "import blockmix as bm; print(len(bm.models.curie_weiss(2, 1)))"
    first, second = (
        python("-c", script, cwd=tmp_path, env=settings | {"HOME": str(home)}) for _ in range(2)
    )
    assert first.stdout == second.stdout == "4\n"
    assert "compiling" in first.stderr
    assert ("compiling" not in second.stderr) == home_is_writable


def test_small_blocks_are_found_improved_on_scored_and_reported(tmp_path):
    np.save(path := tmp_path / "chain.npy", bm.models.curie_weiss(7, 1.5).P.toarray())
    blocks, page = tmp_path / "blocks.csv", tmp_path / "page.html"
    flags = ["partition", path, "--size", 2, "--objective", "relaxation", "--json"]
    first = json.loads(run(*flags, "-o", blocks).stdout)
    again = json.loads(run(*flags, "--start", blocks, "--seed", 1, "--report", page).stdout)
    scored = json.loads(run("score", path, blocks, "--objective", "relaxation", "--json").stdout)
    assert (first["size"], first["band"], len(first["masses"])) == (2, None, 64)
    assert again["value"] <= first["value"] == scored["value"] < first["random_value"]
    assert "no partition into blocks of at most 2 states" in page.read_text(encoding="utf-8")
    assert "would overwrite" in run(*flags, "--start", blocks, "-o", blocks, status=2).stderr
    assert "Give one" in run(*flags, "-k", 2, status=2).stderr
    assert "--tighten needs -k" in run(*flags, "--tighten", status=2).stderr
    assert "'-k' or '--size'" in run("partition", path, status=2).stderr
