"""Dask clusters that fail. Each test starts its own, on loopback."""

import operator
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

import blockmix as bm
from blockmix._runtime.parallel import Workers

distributed = pytest.importorskip("distributed")

QUIET = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
SCHEDULER = """
import asyncio, sys
from distributed import Scheduler, Worker

async def serve():
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with Scheduler(**place) as scheduler, Worker(scheduler.address, nthreads=1, **place):
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""
WORKER = """
import asyncio, sys
from distributed import Worker

async def serve():
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with Worker(sys.argv[1], nthreads=1, **place) as worker:
        print(worker.address, flush=True)
        await worker.finished()

asyncio.run(serve())
"""
COMMAND = """
import click, time
from blockmix._cli import main, running
from blockmix._runtime.parallel import Workers

@click.command()
@click.argument("address")
def command(address):
    with running.running(scheduler=address) as executor, Workers(executor) as workers:
        workers.map(max, [1], 2)
        print("started", flush=True)
        workers.map(time.sleep, [0.2] * 300)

main.main.get_command = lambda context, name: command
main.launch()
"""


@pytest.fixture
def start():
    """Runs a script until the test ends. Returns its process and the first line that it prints."""
    with ExitStack() as stack:

        def started(script, *words, stderr=subprocess.DEVNULL):
            command = [sys.executable, "-c", script, *words]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process, process.stdout.readline().strip()

        yield started


@pytest.fixture
def client(monkeypatch):
    """A cluster with no workers yet, in this process, and little patience."""
    monkeypatch.setattr("blockmix._runtime.cluster._WORKER_SECONDS", 0.5)
    monkeypatch.setattr("blockmix._runtime.cluster._COUNT_EVERY_SECONDS", 0.1)
    shape = {"n_workers": 0, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **shape, **QUIET) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def grow(client, count):
    client.cluster.scale(count)
    client.wait_for_workers(count)


def leftovers(client):
    scheduler = client.cluster.scheduler
    registers = [scheduler.plugins, scheduler.worker_plugins]
    registers += [worker.plugins for worker in client.cluster.workers.values()]
    return [name for names in registers for name in list(names) if name.startswith("blockmix")]


def test_one_workers_end_leaves_the_data_of_others_in_its_process(client):
    grow(client, 2)
    shared = 10
    with Workers(client) as workers:
        assert workers.map(operator.add, [1, 2], shared) == [11, 12]
        client.sync(client.cluster.workers[0].close)
        assert workers.map(operator.add, [3, 4], shared) == [13, 14]
    assert not leftovers(client)


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_client_that_is_ended_leaves_nothing_on_the_cluster(client, start, ending):
    grow(client, 1)
    with Workers(client) as workers:
        shared = 10
        workers.map(operator.add, [1], shared)
        ours = leftovers(client)
        command, _ = start(COMMAND, "run", client.scheduler.address)
        assert len(leftovers(client)) == 2 * len(ours) == 6
        getattr(command, ending)()
        deadline = time.monotonic() + 20
        while leftovers(client) != ours and time.monotonic() < deadline:
            time.sleep(0.1)
        assert leftovers(client) == ours
        assert not client.cluster.scheduler.tasks.keys() - client.futures.keys()


def test_losing_the_last_worker_is_said_and_then_refused(client, start, capsys):
    worker, _ = start(WORKER, client.scheduler.address)
    with Workers(client) as workers:
        workers.map(abs, [1])
        threading.Timer(0.3, worker.kill).start()
        with pytest.raises(bm.InputError, match="lost its last worker"):
            workers.map(time.sleep, [30, 30])
    assert "has no workers; waiting" in capsys.readouterr().err


def test_a_task_that_kills_its_workers_is_refused(client, start):
    client.cluster.scheduler.allowed_failures = 0
    start(WORKER, client.scheduler.address)
    with Workers(client) as workers, pytest.raises(bm.InputError, match="give them more memory"):
        workers.map(os._exit, [1])


def test_a_first_worker_is_awaited_as_long_as_it_takes(client, capsys):
    threading.Timer(1.5, client.cluster.scale, [1]).start()
    with Workers(client) as workers:
        assert workers.map(operator.add, [1, 2], 10) == [11, 12]
    assert capsys.readouterr().err.count("has no workers; waiting") == 1


@pytest.mark.parametrize(
    ("setup", "found"),
    [
        ("import sys; sys.modules['blockmix'] = None", "no blockmix"),
        ("import blockmix; blockmix.__version__ = '0.0'", "blockmix 0.0"),
    ],
)
def test_a_worker_without_our_blockmix_is_named(client, start, setup, found):
    _, address = start(setup + WORKER, client.scheduler.address)
    with pytest.raises(bm.InputError, match=f"worker at {address} has {found}. Install"):
        Workers(client).map(operator.add, [1], 10)
    assert not leftovers(client)


def test_a_tasks_own_error_is_not_blamed_on_the_cluster(client):
    grow(client, 1)
    with Workers(client) as workers, pytest.raises(ZeroDivisionError):
        workers.map(operator.truediv, [0], 1)


@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_a_scheduler_that_dies_is_one_line_from_the_command(start, ending):
    scheduler, address = start(SCHEDULER)
    command, line = start(COMMAND, "run", address, stderr=subprocess.PIPE)
    assert line == "started"
    time.sleep(0.3 * (ending == "kill"))  # While the command waits, or while it submits.
    getattr(scheduler, ending)()
    errors = command.communicate(timeout=60)[1]
    (message,) = [line for line in errors.splitlines() if not line.startswith("Working")]
    assert command.returncode == 2
    assert message.startswith("error: The")
    assert address in message
