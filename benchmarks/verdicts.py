"""How often the diagnostics object: to true Weibull samples, and to tails of two components."""

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks.pages import publish

SAMPLES = 20


def two_components(rng, deep):
    """A wide well, and `deep` hits of a narrow one far below it."""
    return np.r_[1 + rng.weibull(1.5, 1000 - deep), 0.2 * rng.random(deep)]


def flagged(draw):
    fits = (bl.fit_minimum(draw(np.random.default_rng(seed)), rng=seed) for seed in range(SAMPLES))
    return np.mean([fit.diagnose()["verdict"]["flagged"].item() for fit in fits])


if __name__ == "__main__":
    shares = {
        f"Weibull, shape {shape}, n = {n}": flagged(lambda rng, c=shape, n=n: rng.weibull(c, n))
        for shape, n in ((0.5, 1000), (1.5, 100), (1.5, 1000), (3, 1000), (5, 1000), (8, 1000))
    }
    shares |= {
        f"{k} of 1,000 from a deeper component": flagged(lambda rng, k=k: two_components(rng, k))
        for k in (1, 3, 10)
    }
    publish("verdicts", pd.DataFrame({"share flagged": shares}), f"{SAMPLES} samples each")
