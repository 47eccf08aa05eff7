"""Kills runs at random moments, and checks that nothing is lost, repeated, wrong or left running.

It exits with 1 if anything is. An argument sets the number of kills.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

from bayes_lookahead.storage import journal
from benchmarks.pages import publish

BUDGET = 250
#: Seconds that processes get to end after a kill.
GRACE = 5
#: Both objectives log each call, and leave a child that would live long if nothing ended it.
SIMULATOR = """#!/bin/sh
echo "$(cat deck)" >> "$SOAK/calls"
sleep 300 > /dev/null 2>&1 &
sleep 0.02
awk '{ printf "LOSS = %.17g\\n", ($1 - 1)^2 + $2^2 + sin(5 * $1)^2 }' deck > res.out
kill $!
"""
MODEL = """import math, os, subprocess, time
def cost(p):
    with open(os.environ["SOAK"] + "/calls", "a") as log:
        log.write(f"{p['a']!r} {p['b']!r}\\n")
    with subprocess.Popen(["sleep", "300"]) as child:
        time.sleep(0.02)
        child.kill()
    return (p["a"] - 1) ** 2 + p["b"] ** 2 + math.sin(5 * p["a"]) ** 2
"""
PROBLEM = """command = ["./sim"]
templates = { deck = "deck.in" }
result = { file = "res.out", pattern = 'LOSS = (\\S+)' }
[parameters]
a = [-3, 3]
b = [-3, 3]
"""
MODES = {
    "serial": "problem.toml",
    "processes": "model.py:cost --bounds a=-3:3 b=-3:3 --workers 2",
    "asynchronous": "problem.toml --workers 3 --asynchronous",
    "Dask": "problem.toml --scheduler {address}",
}


def stored(checkpoint):
    return journal.read(checkpoint).past.evaluations if checkpoint.exists() else []


def calls(home):
    lines = (home / "calls").read_text().splitlines()
    return [tuple(map(float, line.split())) for line in lines if len(line.split()) == 2]


def left_over(home, family):
    """Of the run's own processes, and those that its objective has started anywhere."""
    deadline = time.monotonic() + GRACE
    while True:
        found = set()
        for process in psutil.process_iter(["name", "status"]):
            with contextlib.suppress(psutil.Error):
                ours = process in family or (
                    process.info["name"] == "sleep" and process.environ().get("SOAK") == str(home)
                )
                if ours and process.info["status"] != psutil.STATUS_ZOMBIE:
                    found.add(process)
        if not found or time.monotonic() > deadline:
            return found
        time.sleep(0.05)


def attempt(home, words, out, rng, kill):
    """Start or resume the run, `kill` it if that is given, and count what is amiss."""
    checkpoint, family = out / "checkpoint.jsonl", []
    before = stored(checkpoint)
    (home / "calls").write_text("")
    line = f"run {words} --budget {BUDGET} --out {out} --no-diagnostics --json"
    with subprocess.Popen(
        [sys.executable, "-m", "bayes_lookahead", *line.split()],
        cwd=home,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as run:
        if kill:
            early = rng.random() < 0.1  # While it starts, and replays its checkpoint.
            while not (early or calls(home) or run.poll() is not None):
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 3 if early else 0.5))
            with contextlib.suppress(psutil.Error):
                family = psutil.Process(run.pid).children(recursive=True)
            kill(run)
        printed = run.communicate()[0]
    left, after = left_over(home, family), stored(checkpoint)
    for process in left:
        process.kill()
    # The one check for noise repeats a point by design.
    once = Counter(tuple(e.x) for e in after if e.origin != "noise check")
    checked = any(e.origin == "noise check" for e in before)
    again = [x for x in calls(home) if x in {tuple(e.x) for e in before}]
    a, b, values = np.reshape([(*e.x, e.value) for e in after], (-1, 3)).T
    ended = run.returncode == 0
    return {
        "lost": int(after[: len(before)] != before),
        "repeated": sum(n - 1 for n in once.values()) + max(len(again) - (not checked), 0),
        "wrong": int((~np.isclose(values, (a - 1) ** 2 + b**2 + np.sin(5 * a) ** 2, 1e-12)).sum()),
        "processes left": len(left),
        "bad endings": int(
            json.loads(printed)["nfev"] != BUDGET if ended else run.returncode != -9
        ),
        "runs finished": int(ended),
    }


def soak(home, name, words, kills, rng, client):
    def kill_run(run):
        run.kill()

    def kill_worker(_):
        os.kill(rng.choice(list(client.run(os.getpid).values())), signal.SIGKILL)

    tally, number = Counter(), 0
    while True:
        on_worker = "scheduler" in words and rng.random() < 0.15
        kill = None if tally["kills"] == kills else kill_worker if on_worker else kill_run
        found = attempt(home, words, home / f"{name}-{number}", rng, kill)
        number += found["runs finished"]
        tally.update(found | {"kills": bool(kill), "of workers": bool(kill and on_worker)})
        if kill is None:
            return tally
        client.wait_for_workers(2)


if __name__ == "__main__":
    total = int(sys.argv[1]) if sys.argv[1:] else 200
    with tempfile.TemporaryDirectory() as folder:
        home, os.environ["SOAK"] = Path(folder), folder
        files = {"sim": SIMULATOR, "model.py": MODEL, "problem.toml": PROBLEM, "deck.in": "{a} {b}"}
        for name, text in files.items():
            (home / name).write_text(text)
        (home / "sim").chmod(0o755)
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        with (
            LocalCluster(
                n_workers=2, threads_per_worker=1, local_directory=home / "dask", **options
            ) as cluster,
            Client(cluster) as client,
        ):
            rng, address = np.random.default_rng(0), cluster.scheduler_address
            rows = {
                name: soak(
                    home, name, words.format(address=address), total // len(MODES), rng, client
                )
                for name, words in MODES.items()
            }
    table = pd.DataFrame(rows).T.astype(int)
    publish("kills", table.T)
    sys.exit(int(table.drop(columns=["kills", "of workers", "runs finished"]).any(axis=None)))
