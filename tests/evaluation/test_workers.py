import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import bayes_lookahead as bl
from bayes_lookahead.evaluation import processes, workers
from tests.support import SQUARE, assert_same_run, noisy_bowl, rugged, wait_until

OPTIONS = {"rng": 0, "batch_size": 4}


@pytest.fixture(scope="module")
def alone():
    return bl.minimize(rugged, SQUARE, 80, **OPTIONS)


def killer(marker):
    """`rugged`, except that the first call in one corner kills its process."""

    def fun(x):
        if x[0] > 1.5 and x[1] < 0 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return float(np.sum((x - [2, -0.5]) ** 2)) + float(np.sum(np.sin(5 * x) ** 2))

    return fun


def test_threads_that_finish_in_any_order(alone):
    with ThreadPoolExecutor(5) as pool:
        slow = lambda x: time.sleep(np.random.default_rng().random() / 200) or rugged(x)  # noqa: E731
        assert_same_run(bl.minimize(slow, SQUARE, 80, workers=pool, **OPTIONS), alone)
        assert pool.submit(int).result() == 0


@pytest.mark.many_cases
@pytest.mark.parametrize("options", [{}, {"refine": False}, {"noisy": True}])
def test_the_workers_set_the_batch_size_and_nothing_else(options):
    fun = noisy_bowl if "noisy" in options else rugged
    with ThreadPoolExecutor(7) as pool:
        wide = bl.minimize(fun, SQUARE, 500, rng=0, workers=pool, **options)
    size = wide.settings.batch_size
    assert size % 7 == 0
    assert_same_run(bl.minimize(fun, SQUARE, 500, rng=0, batch_size=size, **options), wide)


def test_processes_run_closures_and_survive_a_kill(alone, tmp_path):
    r = bl.minimize(killer(tmp_path / "killed"), SQUARE, 80, workers=2, **OPTIONS)
    assert (tmp_path / "killed").exists()
    assert_same_run(r, alone)


@pytest.mark.slow
def test_dask_survives_a_killed_worker(alone, tmp_path):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
    )
    with cluster, Client(cluster) as client:
        r = bl.minimize(killer(tmp_path / "killed"), SQUARE, 80, workers=client, **OPTIONS)
    assert (tmp_path / "killed").exists()
    assert_same_run(r, alone)


@pytest.mark.slow
def test_a_point_that_always_crashes_fails_alone():
    def fun(x):
        return os._exit(1) if x[0] < -2.5 else float((x[0] - 2) ** 2)

    r = bl.minimize(fun, [(-3, 3)], 12, rng=0, workers=2, on_error="fail", n_initial=12)
    table = r.to_dataframe()
    assert r.nfail > 0
    assert (table["failed"] == (table["x0"] < -2.5)).all()


def test_an_exception_loses_no_evaluation_in_flight():
    gate, done = threading.Barrier(4, timeout=30), []

    def fun(x):
        if gate.wait() == 0:
            raise OSError("crash")
        time.sleep(0.05)
        done.append(x)
        return 1.0

    with ThreadPoolExecutor(4) as pool, pytest.raises(bl.ObjectiveError) as caught:
        bl.minimize(fun, SQUARE, 100, workers=pool)
    assert caught.value.result.nfev == len(done) == 3


@pytest.mark.parametrize("options", [{}, {"refine": False}])
def test_batches_keep_eight_workers_busy(options):
    with ThreadPoolExecutor(8) as pool:
        r = bl.minimize(rugged, [(-3, 3)] * 5, 1000, rng=0, workers=pool, **options)
    rounds = np.ceil(r.to_dataframe().groupby("batch").size() / 8).sum()
    assert r.nfev / rounds > 7


def test_what_cannot_be_pickled_is_refused():
    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        bl.minimize(lambda x, lock: 0, SQUARE, 10, args=(threading.Lock(),), workers=2)
    with ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="Pass a count"):
        bl.minimize(lambda x: 0, SQUARE, 10, workers=pool, on_error="fail")


def picky():
    class SolverError(Exception):
        def __init__(self, code, text):
            super().__init__(f"{code}: {text}")

    def fun(x):
        raise SolverError(7, "diverged")

    return fun


def test_an_exception_that_cannot_be_unpickled_keeps_its_message():
    with pytest.raises(bl.ObjectiveError, match=r"\. SolverError: 7: diverged"):
        bl.minimize(picky(), SQUARE, 10, workers=2)


def test_workers_share_the_allowed_cores(monkeypatch):
    for name in processes.THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    assert workers.count(-1) == 1
    r = bl.minimize(lambda x: float(os.environ["MKL_NUM_THREADS"]), SQUARE, 2, workers=2)
    assert r.fun == 1


FORKING = """
import os, subprocess
import bayes_lookahead as bl

def fun(x):
    while True:
        subprocess.Popen(["sleep", "0.01"])  # These end while they are being listed.
        child = subprocess.Popen(["sleep", "600"])
        open("started", "w").close()
        subprocess.run(["true"])
        child.kill()

bl.minimize(fun, [(0, 1)], 10, workers=2)
"""


@pytest.mark.slow
def test_a_killed_run_leaves_nothing_of_an_objective_that_keeps_starting_programs(tmp_path):
    def family():
        every = psutil.process_iter(["cwd", "status"])
        here = [one for one in every if one.info["cwd"] == str(tmp_path)]
        return [one for one in here if one.info["status"] != psutil.STATUS_ZOMBIE]

    with subprocess.Popen([sys.executable, "-c", FORKING], cwd=tmp_path) as run:
        try:
            wait_until((tmp_path / "started").exists)
        finally:
            run.kill()
    try:
        wait_until(lambda: not family())
    finally:
        for process in family():
            process.kill()
