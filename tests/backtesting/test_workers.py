"""Where the workers cannot be what was asked for."""

import multiprocessing
import os
import uuid

import pytest

import portopt as po
from portopt.backtesting import workers


def results(pool, *tasks):
    found = []
    pool.run([(found.append, task) for task in tasks], lambda: None)
    return found


@pytest.mark.filterwarnings("ignore:.*multiprocessing")
def test_a_daemonic_process_runs_its_tasks_itself(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with workers.open_workers(2, None) as pool:
        assert results(pool, os.getpid) == [os.getpid()]


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **local) as started:
        yield started


def test_a_cluster_that_loses_its_last_worker_is_given_up(cluster, monkeypatch, caplog):
    monkeypatch.setattr(workers, "_DESERTED_SECONDS", 0.2)
    monkeypatch.setattr(workers, "_WATCH_SECONDS", 0.05)
    giving_up = pytest.raises(po.SolverError, match=r"no workers for 0\.2 s")
    with giving_up, workers.open_workers(None, cluster.scheduler_address) as pool:
        assert results(pool, os.getpid) == [os.getpid()]
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        results(pool, os.getpid)
    assert "no workers left; waiting 0.2 s" in caplog.text


@pytest.mark.parametrize("odd", [0, 1])
def test_every_workers_version_is_checked(cluster, monkeypatch, odd):
    def version(dask_worker):
        return "0.0.1" if dask_worker.name == odd else po.__version__

    monkeypatch.setattr(workers, "_version", version)
    refusal = pytest.raises(po.ConfigError, match=f"{cluster.workers[odd].address} has portopt 0.0.1")
    with refusal, workers.open_workers(None, cluster.scheduler_address):
        pass


def test_a_worker_that_joins_later_checks_its_own_version():
    with pytest.raises(po.ConfigError, match=r"this program 0\.0\.1"):
        workers._perform(os.getpid, "0.0.1", uuid.uuid4())


def test_a_worker_that_dies_while_starting_gives_a_solver_error():
    with workers.open_workers(2, None) as pool:
        pool.executor.submit(os._exit, 1).exception()
        pool.warm_up(os.getpid)
        with pytest.raises(po.SolverError, match="a worker process died"):
            results(pool, os.getpid)
