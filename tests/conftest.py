import gc
import json
import os
import signal
from typing import NamedTuple

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start Python anew, which would otherwise compile the package each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead import checks
from bayes_lookahead.cli.main import main
from bayes_lookahead.problems import H3
from bayes_lookahead.reporting.style import Plot
from bayes_lookahead.search.policy import surrogate_race
from tests.support import CRAFT, CRAFT_OPTIONS, craft

# Collect garbage seldom: with PyMC loaded, there are many objects to walk.
gc.set_threshold(50_000, 20)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `many_cases`, only the first case is in the quick tier."""
    seen = set()
    for item in items:
        if item.get_closest_marker("many_cases"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)


@pytest.fixture(params=[0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def rng(request):
    """For what must hold whatever the seed. The quick tier tries one, the slow tier the rest."""
    return request.param


@pytest.fixture(autouse=True)
def runs_without_a_seed_repeat(request, monkeypatch):
    """They get their seeds from the test's name, so that no test passes or fails by chance."""
    seeds = np.random.default_rng(list(request.node.name.encode()))
    seed_from = checks.seed_from
    monkeypatch.setattr(checks, "seed_from", lambda rng: seed_from(seeds if rng is None else rng))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def plots_are_built_but_not_drawn(request, monkeypatch):
    """Drawing takes most of a report's time, so only tests that are marked `drawn` do it."""
    if not request.node.get_closest_marker("drawn"):
        monkeypatch.setattr(Plot, "savefig", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def no_surrogate_where_it_is_not_the_subject(request, monkeypatch):
    """Its models take most of the time of a run on a small budget."""
    if request.node.get_closest_marker("without_surrogate"):
        monkeypatch.setattr(surrogate_race, "MAX_DIMENSIONS", 0)


@pytest.fixture(scope="session")
def refined():
    return bl.minimize(H3, H3.bounds, 1600, rng=1)


@pytest.fixture(scope="session")
def published():
    return bl.minimize(H3, H3.bounds, 3000, rng=1, refine=False)


@pytest.fixture(scope="session")
def front():
    return bl.pareto(craft, CRAFT, 40, {"mass": "min", "range": "max"}, rng=0, **CRAFT_OPTIONS)


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def data(self):
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    yield lambda line: Outcome(main(line.split()), *capfd.readouterr())
    for number, handler in before.items():
        signal.signal(number, handler)
