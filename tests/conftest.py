import os

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start Python anew, which would otherwise compile the package each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import matplotlib.pyplot as plt
import pytest

import bayes_lookahead as bl
from bayes_lookahead.problems import H3
from bayes_lookahead.reporting.style import Plot


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def plots_are_built_but_not_drawn(request, monkeypatch):
    """Drawing takes most of a report's time, so only tests that are marked `drawn` do it."""
    if not request.node.get_closest_marker("drawn"):
        monkeypatch.setattr(Plot, "savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def refined():
    return bl.minimize(H3, H3.bounds, 1600, rng=1)


@pytest.fixture(scope="session")
def published():
    return bl.minimize(H3, H3.bounds, 3000, rng=1, refine=False)
