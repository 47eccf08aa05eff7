"""Our own lack of resources is never a point's failure."""

import errno
import json
import resource
import subprocess
import time

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.evaluation.command import Command
from tests.support import COMMAND


@pytest.mark.slow
def test_more_workers_than_open_files_allow(tmp_path):
    (tmp_path / "p.toml").write_text(
        'command = ["sh", "-c", "sleep 0.1; echo {a}"]\nfolders = true\n[parameters]\na = [0, 1]'
    )
    flags = "run p.toml --budget 64 --workers 64 --on-error fail --json --no-diagnostics"
    done = subprocess.run(
        [*COMMAND, *flags.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 200)),
    )
    assert [json.loads(done.stdout)[key] for key in ("nfev", "nfail")] == [64, 0]
    assert "limit of 200 open files" in done.stderr


def test_a_lack_stops_the_run_and_charges_nothing(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.EMFILE, "Too many open files")

    command = Command(["echo", "{a}"], tmp_path, None)
    options = {"on_error": "fail", "checkpoint": tmp_path / "run", "rng": 0}
    with (
        monkeypatch.context() as patch,
        pytest.raises(bl.ObjectiveError, match="Too many") as caught,
    ):
        patch.setattr(subprocess, "Popen", full)
        bl.minimize(command, {"a": (0, 1)}, 5, **options)
    assert caught.value.result.nfev == 0
    assert bl.minimize(command, {"a": (0, 1)}, 5, **options).nfail == 0
    command.close()


@pytest.mark.slow
def test_an_objectives_large_cache_stays():
    cache = []

    def fun(x):
        cache.append(np.ones(50_000_000 if len(cache) == 1 else 1))
        time.sleep(1.1 * (len(cache) == 2))  # loky looks once a second.
        return len(cache)

    values = bl.minimize(fun, [(0, 1)], 4, timeout=100, rng=0).to_dataframe()["value"]
    assert values.tolist() == [1, 2, 3, 4]
