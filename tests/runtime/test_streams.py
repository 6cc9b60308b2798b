"""The command's standard output and standard error."""

import os
import subprocess
import sys

import pytest

from blockmix._cli import display

COMMAND = """
import click, warnings
from blockmix import InputError, InputWarning
from blockmix._cli import main

@click.command()
@click.argument("refuse", type=bool)
def command(refuse):
    warnings.warn("careful", InputWarning)
    if refuse:
        raise InputError("no")
    click.echo("caf\\u00e9 \\u03b2")

main.main.get_command = lambda context, name: command
main.launch()
"""
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


def launch(*words, environment=(), **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    environment = os.environ | dict(environment)
    return subprocess.run([sys.executable, "-c", COMMAND, *words], env=environment, **streams)


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", "café \\u03b2"), ("cp1253", "caf\\xe9 β"), ("utf-8", "café β")],
)
def test_a_name_that_cannot_be_encoded_is_escaped(encoding, shown):
    result = launch("print", "no", environment={"PYTHONIOENCODING": encoding})
    assert (result.returncode, result.stdout.decode(encoding).strip()) == (0, shown)


@needs_full_device
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("words", [["print", "no"], ["--version"], ["--help"]])
def test_a_full_standard_output_is_a_refusal(words, unbuffered):
    with open("/dev/full", "w") as full:
        result = launch(*words, stdout=full, environment={"PYTHONUNBUFFERED": unbuffered})
    assert result.returncode == 2
    (message,) = result.stderr.decode().removeprefix("warning: careful\n").splitlines()
    assert message.startswith("error: Cannot write to standard output: No space left")


@needs_full_device
@pytest.mark.parametrize(("refuse", "status"), [("no", 0), ("yes", 2)])
def test_a_full_standard_error_changes_neither_result_nor_status(refuse, status):
    with open("/dev/full", "w") as full:
        result = launch("print", refuse, stderr=full)
    assert (result.returncode, result.stdout.startswith(b"caf")) == (status, status == 0)


@pytest.mark.parametrize(
    ("total", "done", "at", "now", "status"),
    [
        (100, 25, 10, 10, "25%, about 30 s left"),
        (100, 25, 10, 22, "25%, about 18 s left"),
        (100, 25, 10, 50, "25%"),
        (100, 10, 60, 60, "10%, about 9 min left"),
        (100, 1, 100, 600, "1%, about 2.6 h left"),
        (100, 0, 5, 10, "0%"),
        (100, 120, 5, 5, "100%"),
        (None, 3, 5, 10, ""),
    ],
)
def test_progress_estimates_the_time_left(monkeypatch, total, done, at, now, status):
    monkeypatch.setattr(display.time, "perf_counter", iter([0, at, now]).__next__)
    stage = display._Stage("Working", total)
    stage.advance(done)
    shown = stage.status()
    monkeypatch.undo()
    assert shown == status


def test_the_time_left_leaves_out_a_slow_start(monkeypatch):
    """The first of 1,000 tasks takes a minute, and the others a tenth of a second each."""
    clock = iter([0, 60, 60, *(60 + task / 10 for task in range(1, 200)), 79.9])
    monkeypatch.setattr(display.time, "perf_counter", clock.__next__)
    stage = display._Stage("Working", 1000)
    stage.advance(1)
    early = stage.status()
    for _ in range(199):
        stage.advance(1)
    later = stage.status()
    monkeypatch.undo()
    assert (early, later) == ("0%", "20%, about 80 s left")


@pytest.mark.parametrize("terminal", [False, True])
def test_the_log_and_the_bar_both_show_the_estimate(monkeypatch, capsys, terminal):
    monkeypatch.setattr(display, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    stage = display._Stage("Working", 1000)
    stage.began -= 60
    stage.advance(100)
    stage.start()
    stage.finished.wait(0.5)
    stage.finished.set()
    stage.join()
    assert "10%, about 9 min left" in capsys.readouterr().err
