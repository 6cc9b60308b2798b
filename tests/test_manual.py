"""The shell examples of the manual run, and print what it shows. Its Python runs as doctests."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from blockmix._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SESSION = re.compile(r"^\$ blockmix (.*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)
WITH_COMMANDS = [page for page in PAGES if SESSION.search(page.read_text(encoding="utf-8"))]


def words(line, number=float):
    return [number(float(w)) if re.fullmatch(r"[\d.]+(e-\d+)?", w) else w for w in line.split()]


def roughly(value):
    """A search may take another path on another kind of processor."""
    return pytest.approx(value, rel=0.05, abs=1e-3)


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=lambda page: page.name)
def test_commands_print_what_is_shown(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for command, shown in SESSION.findall(page.read_text(encoding="utf-8")):
        result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 0
        assert all(Path(name).exists() for name in re.findall(r"(?:-o|--report) (\S+)", command))
        printed = map(words, result.stdout.splitlines())  # An iterator, so the order counts.
        number = roughly if command.startswith("partition") else float
        for line in shown.splitlines():
            assert line in ("", "...") or words(line, number) in printed, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
