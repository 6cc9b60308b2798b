import multiprocessing
import os
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import definitions as dense
import numpy as np
import pytest
from probes import Tracer, local_cluster

import blockmix as bm
from blockmix._runtime.parallel import Workers, checkpoint


def whole_job(executor):
    """Every kind of task that an executor is given, on a dense and on a sparse landscape."""
    results = []
    for chain in (dense.random_chain(0, 60), bm.models.curie_weiss(11, 1.0)):
        best = bm.partition(chain, 3, bm.Discounted(0.5), starts=30, rng=7, executor=executor)
        random = bm.partition(chain, 3, method="random", rng=7, executor=executor)
        draws = bm.sample(bm.averaged(chain, best.labels), 50, chains=3, rng=7, executor=executor)
        results += [best.value, best.candidates, best.labels.tolist(), random.value, draws.tolist()]
    return results


@pytest.fixture(scope="module")
def expected():
    return whole_job(None)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    with local_cluster() as local, distributed.Client(local) as client:
        yield client


class Counting(Executor):
    """Neither threads nor processes: it runs each task at once and counts the chains it is sent."""

    _max_workers = 2
    chains = 0

    def submit(self, function, /, *arguments):
        self.chains += sum(isinstance(argument, bm.Chain) for argument in arguments)
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize("workers", [1, 3])
def test_threads_change_nothing(workers, expected):
    with ThreadPoolExecutor(workers) as executor:
        assert whole_job(executor) == expected


def test_an_unknown_executor_changes_nothing_and_gets_a_batch_per_worker(expected):
    assert whole_job(Counting()) == expected
    executor = Counting()
    with Workers(executor) as workers:
        workers.map(lambda chain, item: item, range(50), dense.random_chain(0, 5))
    assert executor.chains == 2


def test_processes_change_nothing_and_load_shared_data_once(expected, tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert whole_job(executor) == expected
        tracer = Tracer(tmp_path)
        with Workers(executor) as workers:
            for _ in range(2):
                assert workers.map(hasattr, ["folder"] * 20, tracer) == [True] * 20
    loaders = [mark.name.split("-")[0] for mark in tmp_path.iterdir()]
    assert 1 <= len(loaders) == len(set(loaders))


def test_dask_changes_nothing(cluster, expected):
    assert whole_job(cluster.get_executor()) == expected


def test_dask_sends_a_chain_to_each_worker_once(cluster):
    def count_arrivals():
        import blockmix

        restore = blockmix.Chain.__setstate__

        def counted(chain, state):
            blockmix.arrivals += 1
            restore(chain, state)

        blockmix.arrivals, blockmix.Chain.__setstate__ = 0, counted

    cluster.run(count_arrivals)
    bm.partition(bm.models.curie_weiss(11, 1.0), 4, rng=0, executor=cluster)
    assert list(cluster.run(lambda: __import__("blockmix").arrivals).values()) == [1, 1]


def test_dask_survives_a_worker_that_dies_mid_run(cluster, expected, tmp_path):
    def die_in_the_first_annealing_run(mark):
        from blockmix._listed.search import landscapes

        def die(*arguments):
            mark.touch()
            os._exit(1)

        landscapes.DenseLandscape.walk = die

    victim = next(iter(cluster.nthreads()))
    cluster.run(die_in_the_first_annealing_run, tmp_path / "died", workers=[victim])
    assert whole_job(cluster.get_executor()) == expected
    assert (tmp_path / "died").exists()


def test_one_failure_ends_the_other_tasks():
    started, outcomes = threading.Event(), []

    def task(item):
        if item == "fail":
            started.wait()
            raise bm.InputError("no")
        started.set()
        try:
            for _ in range(3000):
                checkpoint()
                time.sleep(0.01)
            outcomes.append("finished")
        finally:
            outcomes.append("ended")

    with ThreadPoolExecutor(2) as executor, pytest.raises(bm.InputError, match="no"):
        Workers(executor).map(task, ["spin", "fail"])
    assert outcomes == ["ended"]


def test_a_generator_gives_the_same_result_as_its_seed():
    chain = dense.random_chain(0, 20)
    a, b = (bm.sample(chain, 20, rng=rng) for rng in (4, np.random.default_rng(4)))
    assert np.array_equal(a, b)


def test_a_dead_worker_process_is_named_then_and_in_later_calls():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        with pytest.raises(bm.InputError, match=r"worker of the executor died.*memory"):
            Workers(executor).map(os._exit, [1])
        with pytest.raises(bm.InputError, match="worker of the executor died"):
            bm.sample(dense.random_chain(0, 5), 10, chains=2, rng=0, executor=executor)
