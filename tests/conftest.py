import os

os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt
import pytest

import bayes_lookahead as bl
from bayes_lookahead.problems import H3


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def refined():
    return bl.minimize(H3, H3.bounds, 1600, rng=1)


@pytest.fixture(scope="session")
def published():
    return bl.minimize(H3, H3.bounds, 3000, rng=1, refine=False)
