"""Python objectives on a real Dask scheduler and workers, on loopback."""

import itertools
import os
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import bayes_lookahead as bl
from tests.support import SQUARE, bowl, wait_until

pytestmark = pytest.mark.xdist_group("dask")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None}
CALLS, SENT = [], itertools.count()


class Heavy:
    def __reduce__(self):
        next(SENT)
        return np.zeros, (2,)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    options = {
        "processes": False,
        "protocol": "tcp",
        "local_directory": tmp_path_factory.mktemp("d"),
    }
    with LocalCluster(n_workers=2, threads_per_worker=2, **LOCAL, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    CALLS.clear()
    with Client(cluster) as client:
        yield client


def broken(x):
    CALLS.append(x)
    raise OSError("no such mesh")


def shifted(x, shift):
    CALLS.append(threading.get_ident())
    time.sleep(0.01)
    return bowl(x - shift)


def drifting(x):
    CALLS.append(x)
    return bowl(x) + len(CALLS) / 100


def test_an_objective_that_always_raises_is_called_once_for_each_thread(client):
    with pytest.raises(bl.ObjectiveError, match="OSError: no such mesh"):
        bl.minimize(broken, SQUARE, 2000, workers=client)
    assert 1 <= len(CALLS) <= 4


def test_args_are_sent_once_and_all_workers_get_jobs(client):
    before = next(SENT)
    assert bl.minimize(shifted, SQUARE, 60, args=Heavy(), workers=client).nfev == 60
    assert next(SENT) - before < 6
    assert len(set(CALLS)) == 4


@pytest.mark.slow
def test_args_may_be_scattered(client):
    shift = client.scatter(np.array([0.5, 0.5]))
    r = bl.minimize(shifted, SQUARE, 120, rng=0, args=(shift,), workers=client)
    assert r.x == pytest.approx([2.5, 0], abs=1e-3)


def test_dasks_cache_hides_no_noise(client):
    with pytest.warns(bl.NoiseWarning):
        bl.minimize(drifting, SQUARE, 24, workers=client.get_executor())


@pytest.mark.slow
def test_a_client_that_is_closed_ends_the_run_with_its_result(client):
    def close(progress):
        if progress.nfev >= 12 and client.status == "running":
            threading.Thread(target=client.close).start()

    with pytest.raises(bl.ObjectiveError, match="Dask") as caught:
        bl.minimize(shifted, SQUARE, 9000, args=0, workers=client, on_error="fail", callback=close)
    assert caught.value.result.nfev >= 12
    assert caught.value.result.nfail == 0


def test_a_cluster_without_workers_is_said_to_have_none(tmp_path):
    options = {"n_workers": 0, "processes": False, "protocol": "tcp", "local_directory": tmp_path}
    with LocalCluster(**LOCAL, **options) as cluster, Client(cluster) as client:
        threading.Timer(1, cluster.scale, [1]).start()
        with pytest.warns(UserWarning, match="no workers yet"):
            assert bl.minimize(bowl, SQUARE, 8, workers=client).nfev == 8


@pytest.mark.slow
def test_only_the_point_that_crashes_its_worker_fails(tmp_path):
    import dask

    def fun(x):
        time.sleep(0.05)
        return os._exit(1) if x[0] == 3 else float(x[0] ** 2)

    options = {"n_workers": 1, "threads_per_worker": 2, "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**LOCAL, **options) as cluster,
        Client(cluster) as client,
    ):
        r = bl.minimize(fun, [(-3, 3)], 6, x0=[3, 2, 1], rng=0, workers=client, on_error="fail")
    assert r.to_dataframe()["failed"].tolist() == [True] + [False] * 5


@pytest.mark.slow
def test_a_cluster_that_loses_all_workers_says_so_and_stops_at_max_time(tmp_path):
    options = {"processes": False, "protocol": "tcp", "local_directory": tmp_path, **LOCAL}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:

        def leave(_):
            cluster.scale(0)
            wait_until(lambda: not client.nthreads())

        with pytest.warns(UserWarning, match="no workers left"):
            r = bl.minimize(bowl, SQUARE, 500, workers=client, callback=leave, max_time=4)
    assert "max_time" in r.message
    assert (r.nfev > 0, r.nfail) == (True, 0)
