import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from targets.graph.literal_graphs import lattice, marginals_of
from targets.graph.model_texts import BNLEARN, UAI, WEIGHTS

from blockmix._cli.main import main

ROOT = Path(__file__).parents[2]
SAMPLED = "grid.uai --method averaged --largest-table 4"


@pytest.fixture
def infer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.bif").write_text(BNLEARN)
    Path("net.uai").write_text(UAI)
    scopes = [f"2 {i} {j}" for i, j in lattice(4)]
    Path("grid.uai").write_text(
        " ".join(["MARKOV 16", *"2" * 16, "24", *scopes, "4 2 1 1 0 " * 24])
    )

    def run(line, status=0):
        result = CliRunner().invoke(main, ["infer", *shlex.split(line)], catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return run


def test_text(infer):
    lines = [line.split() for line in infer("net.bif --given 'b=>=7.5'").stdout.splitlines()]
    assert ["b", ">=7.5", "observed"] in lines
    assert ["c", "0", "0.550000"] in lines
    assert ["verdict", "exact,", "up", "to", "round-off"] in lines
    assert ["ln", "Z", f"{np.log(0.2):.10g}"] in lines


def test_json_with_evidence_from_a_file_and_a_flag(infer):
    Path("evidence").write_text("1 2 1")
    found = json.loads(infer("net.uai --evidence evidence --given 0=0 --json").stdout)
    assert (found["format"], found["exact"], found["converged"]) == (1, True, True)
    assert found["evidence"] == {"2": 1, "0": 0}
    assert found["log_z"] == pytest.approx(np.log(WEIGHTS[0, :, 1].sum()))
    assert found["marginals"]["1"] == pytest.approx(WEIGHTS[0, :, 1] / WEIGHTS[0, :, 1].sum())
    assert (found["states"]["1"], found["mcse"]["1"]) == ([0, 1, 2], [0, 0, 0])


def test_marginals_as_csv_and_mar(infer):
    infer("net.bif -o out.csv"), infer("net.bif -o out.MAR")
    a, b, c = marginals_of(WEIGHTS)
    header, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["variable", "state", "probability", "mcse"]
    assert rows[3][:2] == ["b", "Asy/Patch"]
    assert [float(row[2]) for row in rows] == pytest.approx([*a, *b, *c])
    heading, *numbers = Path("out.MAR").read_text().split()
    assert heading == "MAR"
    assert list(map(float, numbers)) == pytest.approx([3, 2, *a, 3, *b, 2, *c])


def test_draws_as_names_and_as_positions(infer):
    for name in ("draws.csv", "draws.npy"):
        infer(f"net.bif --draws 6 --chains 2 --seed 5 --draws-to {name}")
    header, *rows = csv.reader(Path("draws.csv").read_text().splitlines())
    assert header == ["chain", "draw", "a", "b", "c"]
    assert rows[7][:2] == ["1", "1"]
    positions = np.load("draws.npy")[:, :, 1].ravel()
    assert [row[3] for row in rows] == [["<5", "Asy/Patch", ">=7.5"][k] for k in positions]


def test_an_exact_report_escapes_names(infer):
    Path("net.bif").write_text(BNLEARN.replace("Asy/Patch", "<script>"))
    infer(f"{Path('net.bif').resolve()} --given a=yes --report out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    for part in ("Inference on net.bif", "Exact, up to", "a = yes", "&lt;script&gt;</code> 0.3000"):
        assert part in page
    assert "<script" not in page


def test_a_sampled_run(infer):
    result = infer(f"{SAMPLED} --precision 0.01 --report out.html")
    assert re.search(r"^variable +state +probability +std. error$", result.stdout, re.MULTILINE)
    assert re.search(r"^verdict +converged", result.stdout, re.MULTILINE)
    page = Path("out.html").read_text(encoding="utf-8")
    for part in ("Converged", "of 16 variables were held", "Largest standard error", "±"):
        assert part in page
    assert infer(f"{SAMPLED} --precision 0.01 --workers 1").stdout == result.stdout


def test_a_run_that_is_cut_short_says_so_everywhere(infer):
    line = f"{SAMPLED} --precision 1e-9 --seconds 0.001"
    result = infer(f"{line} --report out.html")
    assert "NOT converged" in result.stdout
    assert re.search("warning: .* --precision 1e-09", result.stderr)
    assert "NOT converged" in Path("out.html").read_text(encoding="utf-8")
    found = json.loads(infer(f"{line} --json").stdout)
    assert (found["exact"], found["converged"], found["log_z"]) == (False, False, None)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.uai", "absent.uai: Cannot read"),
        ("net.bif --given a", "VARIABLE=STATE"),
        ("net.bif --given a=yess", "Did you mean 'yes'"),
        ("net.bif --given a=yes --given a=no", "two states"),
        ("net.uai --given 3=0", "from 0 to 2"),
        ("net.uai --given 0=0 --given 1=2 --given 2=1 -o out.csv", "evidence is impossible"),
        ("net.bif --draws 5", "go together"),
        ("net.bif --draws-to out.csv", "go together"),
        ("net.bif -o out.txt", "must end in"),
        ("net.bif --report net.bif", "would overwrite"),
        ("net.bif -o out.csv --draws 1 --draws-to out.csv", "would overwrite"),
        ("net.bif --largest-table 0", "--largest-table must be"),
        ("grid.uai --method exact --largest-table 4", "--largest-table"),
    ],
)
def test_refusals_leave_no_file(infer, line, message):
    result = infer(line, status=2)
    assert message in result.stderr
    assert (result.stdout, list(Path().glob("out.*"))) == ("", [])


def test_the_manuals_command_prints_what_it_shows(infer):
    shutil.copytree(ROOT / "examples", "examples")
    text = (ROOT / "docs" / "graphical-models.md").read_text(encoding="utf-8")
    line, shown = re.search(r"^\$ blockmix infer (.*)\n([^`]*)```", text, re.MULTILINE).groups()
    printed = infer(line).stdout.splitlines()
    assert [row for row in shown.splitlines() if row not in printed] == ["..."]
