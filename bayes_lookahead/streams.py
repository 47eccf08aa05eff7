"""The independent streams of random numbers that a run derives from its one seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What random numbers are for. With a stream each, asking for a result changes no search.

    The numbers stay as they are: `compare` takes a saved run's decisions again with them.
    """

    SEARCH = 0
    RESULT = 1
    NOISY_SEARCH = 2
    DIAGNOSTICS = 3
    COMPARISON = 4
    DECISION = 5
    NOISY_RESULT = 6
    FORECAST = 7
    PARAMETERS = 8
    RECOVERY = 9
    POSTERIOR = 10

    def generator(self, seed: int, *keys: int) -> np.random.Generator:
        """Return this stream of a run's `seed`. Each value of the `keys` gives another."""
        return np.random.default_rng([seed, int(self), *keys])
