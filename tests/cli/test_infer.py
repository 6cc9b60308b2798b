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
        ("grid.uai --method exact --largest-table 4 --seconds 0.001", "--largest-table"),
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


def rows_of(path):
    return list(csv.reader(Path(path).read_text().splitlines()))


def test_targets_and_do(infer):
    line = "net.bif --target c,a --target b --do 'b=<5'"
    fields = json.loads(infer(f"{line} --json -o out.csv --report out.html").stdout)
    assert (list(fields["marginals"]), fields["do"]) == (["c,a", "b"], {"b": "<5"})
    np.testing.assert_allclose(fields["marginals"]["c,a"], WEIGHTS[:, 0].T / 0.5)
    assert rows_of("out.csv")[2][:2] == ["c,a", "0,no"]
    assert "Forced" in Path("out.html").read_text()
    lines = [row.split() for row in infer(line).stdout.splitlines()]
    assert ["c,a", "0,no", "0.300000"] in lines
    assert ["b", "<5", "forced"] in lines


def test_soft_and_missing_evidence_in_json(infer):
    Path("seen.json").write_text('{"a": {"yes": 3, "no": 1}, "b": null}')
    fields = json.loads(infer("net.bif --evidence seen.json --json").stdout)
    np.testing.assert_allclose(fields["marginals"]["a"], [0.5, 0.5])
    assert fields["evidence"] == {"a": {"yes": pytest.approx(3), "no": 1}}


def test_most_probable(infer):
    fields = json.loads(infer("net.bif --most-probable --given c=0 --json -o best.csv").stdout)
    assert (fields["exact"], fields["assignment"]) == (True, {"a": "no", "b": "<5", "c": "0"})
    assert fields["log_weight"] == pytest.approx(np.log(WEIGHTS[..., 0].max()))
    assert rows_of("best.csv")[:2] == [["variable", "state"], ["a", "no"]]
    assert "proven most probable" in infer("net.bif --most-probable").stdout


@pytest.mark.filterwarnings("default::blockmix.InputWarning")
def test_cases(infer):
    Path("cases.csv").write_text("id,a,b,c\nx,,,0\n,,,\nz,yes,>=7.5,1\n")
    line = "net.bif --cases cases.csv --target a"
    assert "impossible  1" in infer(f"{line} -o out.csv").stdout
    assert infer(line).stdout == Path("out.csv").read_text()
    header, first, second, third = rows_of("out.csv")
    assert header == ["id", "a", "b", "c", "P(a=yes)", "P(a=no)", "log_z", "verdict"]
    assert float(first[4]) == pytest.approx(WEIGHTS[0, :, 0].sum() / WEIGHTS[..., 0].sum())
    assert float(second[4]) == pytest.approx(0.25)
    assert third == ["z", "yes", ">=7.5", "1", "", "", "-inf", "impossible"]
    assert json.loads(infer(f"{line} --json").stdout)["marginals"]["a"][2] == [None, None]


def test_no_csv_holds_a_formula(infer):
    Path("odd.bif").write_text(BNLEARN.replace("yes", "=1+1").replace(" no", " @hi"))
    Path("cases.csv").write_text("a\n=1+1\n@hi\n")
    for flags in (
        "-o",
        "--most-probable -o",
        "--cases cases.csv --target a -o",
        "--draws 9 --draws-to",
    ):
        infer(f"odd.bif {flags} out.csv")
        cells = {cell for row in rows_of("out.csv") for cell in row}
        assert "'@hi" in cells
        assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_the_report_leads_with_what_the_evidence_moved_most(infer):
    names = [f"v{j}" for j in range(40)]
    blocks = [f"variable {name} {{ type discrete [2] {{ no, yes }}; }}" for name in names]
    blocks += [f"probability ({name}) {{ table 0.9, 0.1; }}" for name in names[:-1]]
    blocks.append("probability (v39 | v30) { (no) 0.9, 0.1; (yes) 0.2, 0.8; }")
    Path("wide.bif").write_text("\n".join(blocks))
    infer("wide.bif --given v39=yes --report out.html")
    assert re.search(">(v[0-9]+)</code>", Path("out.html").read_text())[1] == "v30"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("net.uai --do 0=1", "--do cuts a variable off"),
        ("net.bif --do a=yes --given a=no", "forced into one state"),
        ("net.bif --target a -o out.MAR", "must end in .csv"),
        ("net.bif --cases net.uai", "needs at least one --target"),
        ("net.bif --most-probable --target a", "--target does not go with --most-probable"),
    ],
)
def test_questions_that_cannot_be_put(infer, line, message):
    assert message in infer(line, 2).stderr
