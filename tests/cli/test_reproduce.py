import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from blockmix._cli.main import main
from blockmix._paper import reproduce
from blockmix._paper.running import Effort

BRIEF = Effort(seeds=2, grids=1, data_sets=1, refined=1, single_starts=1500)


@pytest.fixture(scope="module", autouse=True)
def brief():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduce, "EFFORT", BRIEF)
        yield


def run(*arguments):
    return CliRunner().invoke(main, ["reproduce", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def everything(brief, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new" / "folder"
    finished = run("all", "-o", folder, "--workers", 2)
    assert finished.exit_code == 0, finished.stderr
    return folder, finished


@pytest.fixture(scope="module")
def results(everything):
    return json.loads((everything[0] / "results.json").read_text())


def test_every_exact_number_agrees_with_the_paper(everything, results):
    exact = [
        row for name in ("dumbbell", "ising") for row in results[name]["comparison"] if row["exact"]
    ]
    assert [row["verdict"] for row in exact] == ["agrees"] * 18
    assert "Curie-Weiss: 12 of 12 exact numbers agree" in everything[1].stdout
    assert "warning" not in everything[1].stderr


def test_each_table_of_misses_is_followed_by_its_cause(everything):
    tables = [part for part in everything[1].stdout.split("\n\n") if "not met" in part]
    assert tables
    assert all(part.count("Why: ") == 1 and "a fault" not in part for part in tables)


def test_the_folder_holds_the_figures_the_data_and_the_page(everything, results):
    folder = everything[0]
    images = sorted(folder.glob("*.png"))
    assert len(images) == 10
    others = {path.name for path in folder.iterdir()} - {path.name for path in images}
    assert others == {"index.html", "results.json", "timings.json"}
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 10
    assert all(imread(path).std() > 0.05 and path.name in page for path in images)
    assert page.count("<h3>Refinement</h3>") == 3
    assert "exact sums need no sampler" in page
    assert results["format"] == 1


def test_timings_are_kept_apart(everything):
    timings = json.loads((everything[0] / "timings.json").read_text())
    assert set(timings["selection"]["F"][0]) == {"setup_seconds", "steps_per_second"}
    assert "second" not in (everything[0] / "results.json").read_text()


def test_single_starts_reach_both_of_the_papers_partitions(everything):
    page = (everything[0] / "index.html").read_text(encoding="utf-8")
    assert page.count("are met, to their printed digits") == 2


def test_the_phase_diagram_chooses_from_one_pool(results):
    (cells,) = results["dumbbell"]["phase_diagrams"]
    assert len({(cell["alpha"], cell["epsilon"]) for cell in cells}) == 48
    gains = [cell["horizon_gain"] for cell in cells]
    assert min(gains) >= 0
    assert max(gains) > 0.05


def test_curie_weiss_beats_its_baselines_and_refinement_never_raises_an_objective(results):
    (cells,) = results["ising"]["grids"]
    assert len(cells) == 10
    for cell in cells:
        for name, value in cell["spectral"].items():
            assert cell["auto"][name] - 1e-9 <= value < cell["coordinate_blocks"][name]


def test_balanced_kernels_keep_the_band_and_beat_the_plain_chain(results):
    found = {
        name: runs[0] for name, runs in results["selection"].items() if name != "skipped_data_sets"
    }
    error = {name: run["errors"]["5000"]["pip"] for name, run in found.items() if "errors" in run}
    for name in ("F", "H", "F_gamma", "random", "auto_F", "auto_H", "auto_F_gamma", "relaxation"):
        assert (
            0.15 - 1e-9 <= min(found[name]["masses"]) <= max(found[name]["masses"]) <= 0.35 + 1e-9
        )
        assert error["independent"] < error[name] < error["P"] / 2
    assert found["unconstrained"]["masses"][0] > 0.99
    pip = np.array(found["exact"]["pip"])
    assert error["independent"] == pytest.approx(np.sqrt(np.mean(pip * (1 - pip)) / 5000), rel=0.15)


def test_the_relaxation_objective_mixes_fastest_and_starts_are_compared(everything, results):
    points = (*map(results["dumbbell"].get, ("signed", "sensitive")), results["selection"])
    for (trial,) in (point["fastest"] for point in (*points, results["ising"]["cold_balanced"])):
        ours, *rivals = (
            trial[name]["relaxation_time"] for name in ("relaxation", "auto", "spectral", "random")
        )
        assert ours < min(rivals)
        assert all(times[-1] < times[0] for times in trial["starts"].values())
    page = (everything[0] / "index.html").read_text(encoding="utf-8")
    assert page.count("What the spectral start adds") == 3


def test_a_dask_cluster_gives_the_same_results_as_threads(everything, results, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        alone = run("dumbbell", "-o", tmp_path, "--scheduler", cluster.scheduler_address)
    assert alone.exit_code == 0
    assert everything[1].stdout.startswith(alone.stdout)
    assert json.loads((tmp_path / "results.json").read_text())["dumbbell"] == results["dumbbell"]


def test_processes_give_the_same_replicate_chains_and_the_seed_matters(results, monkeypatch):
    monkeypatch.setattr(reproduce, "EFFORT", Effort(data_sets=1, refined=0))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        same, other = (reproduce.compute(["selection"], s, processes)["selection"] for s in (0, 1))
    for name in ("P", "F_gamma", "random", "unconstrained"):
        assert same.results[name][0]["errors"] == results["selection"][name][0]["errors"]
        assert other.results[name][0]["errors"] != results["selection"][name][0]["errors"]


@pytest.mark.parametrize(
    ("output", "message"),
    [("file", "a file has that name"), ("file/below", "Cannot create"), (".", "names a folder")],
)
def test_a_bad_folder_is_refused_before_the_work(tmp_path, monkeypatch, output, message):
    monkeypatch.setattr(reproduce, "compute", lambda *arguments: pytest.fail("work started"))
    (tmp_path / "file").touch()
    (tmp_path / "ising-partitions.png").mkdir()
    refused = run("ising", "-o", tmp_path / output)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert message in refused.stderr
