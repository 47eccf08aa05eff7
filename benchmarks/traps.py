"""Two plain inputs whose worse basin is the easier to find: does `confidence=0.9` end right?"""

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import markdown
from benchmarks.problems import special

SEEDS = 100


def shares(made):
    found = [
        bl.minimize(made.fun, made.bounds, made.budget, confidence=0.9, rng=seed)
        for seed in range(SEEDS)
    ]
    return {
        "right": np.mean([r.fun < made.minimum + 1e-6 for r in found]),
        "stopped early": np.mean([r.nfev < made.budget for r in found]),
    }


if __name__ == "__main__":
    inputs = special.two_bowls, special.steep_option
    markdown(f"{SEEDS} runs", pd.DataFrame({one.__name__: shares(one(None)) for one in inputs}))
