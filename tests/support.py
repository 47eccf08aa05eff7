"""Objectives and checks that several test files use."""

import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

import bayes_lookahead as bl

ROOT = Path(__file__).parent.parent
#: How to start the command line in a process of its own.
COMMAND = [sys.executable, "-P", ROOT / "tests" / "undrawn.py"]
SQUARE = [(-3, 3), (-3, 3)]
#: Tests that compile the PyMC model share one process, so that it is compiled once.
nuts = pytest.mark.xdist_group("nuts")


def bowl(x):
    """Zero at (2, -0.5, 0, 0, ...)."""
    x = np.asarray(x)
    return float(np.sum((x - np.r_[2, -0.5, np.zeros(len(x))][: len(x)]) ** 2))


def rugged(x):
    return bowl(x) + float(np.sum(np.sin(5 * np.asarray(x)) ** 2))


def noisy_bowl(x, seed):
    """Its noise depends on the point too, so common seeds do not cancel it."""
    shared, own = np.random.default_rng(seed).normal(size=(2, len(x)))
    return bowl(x) + 0.5 * shared[0] + 0.3 * own @ np.sin(x)


def craft(p):
    """More battery and span give more range, and weigh more. Carbon is lighter, and weaker."""
    battery = p["battery"]
    span = p["span"]
    carbon = p["spar"] == "carbon"
    return {
        "mass": 2 + 1.5 * battery + span**2 * (0.7 if carbon else 1),
        "range": 300 * battery**0.7 * span / (1 + span**2 / 4),
        "stress": span * battery / (4 if carbon else 6),
    }


CRAFT = {"battery": (0.5, 4), "span": (0.5, 3), "spar": bl.Choice(["metal", "carbon"])}
CRAFT_OPTIONS = {"constraints": ["stress <= 1"], "x0": {"battery": 2, "span": 2.6, "spar": "metal"}}


class Counted:
    """Remembers its calls, and raises `error` in place of call number `stop_at`."""

    def __init__(self, fun=rugged, stop_at=None, error=KeyboardInterrupt):
        self.fun, self.stop_at, self.error, self.calls = fun, stop_at, error, []

    def __reduce__(self):
        """A checkpoint takes all that count one function for the same objective."""
        return Counted, (self.fun,)

    def __call__(self, x, **seed):
        if len(self.calls) == self.stop_at:
            raise self.error
        self.calls.append((*(x.values() if isinstance(x, dict) else x), *seed.values()))
        return self.fun(x, **seed)


def holds(box, x):
    return bool(((box[:, 0] <= x) & (x <= box[:, 1])).all())


def assert_covers(covered, level=0.9):
    """Intervals of this `level` pass 98 times in 100, and those that cover 0.2 less seldom do."""
    least = stats.binom.ppf(0.02, len(covered), level)
    assert stats.binom.sf(least - 1, len(covered), level - 0.2) < 0.05, "too few runs to tell"
    assert np.sum(covered) >= least


def assert_same_run(a, b):
    for group in ("evaluations", "result", "decisions", "boxes", "draws"):
        assert a.tree[group].identical(b.tree[group]), group


def assert_counts(r, sign=1):
    """Everything that the result states is a count over `r.draws`."""
    draws = r.draws
    alpha = sign * draws["alpha"]
    least = alpha.min("box")
    chances = (alpha == least).mean("draw").to_numpy()
    assert draws["selected"].sum() == 1
    assert chances[draws["selected"]].item() == r.p_correct
    assert chances[1 : 1 + len(r.runners_up)].tolist() == r.runners_up["probability"].tolist()
    present = r.tree["result"]["cell"] >= 0
    assert draws["holds"].mean("draw").where(present).equals(r.p_interval)
    for cell, row in zip(draws["cell"].to_numpy(), (alpha == least).to_numpy(), strict=True):
        if cell.min() >= 0:
            assert draws["holds"].to_numpy()[row][:, range(len(cell)), cell].all()
    low = np.quantile(least, 0.05, method="inverted_cdf")
    assert min(sign * end for end in r.minimum_interval(0.9)) == low


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.02)
