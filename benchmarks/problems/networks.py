"""Our own reaction networks, with 12 to 30 rate constants that are known to some decades.

The priors learn from them what a run can claim above ten parameters.
"""

import numpy as np

from benchmarks.problems import curves
from benchmarks.problems.case import Case

#: Each kind of kinetics, with its numbers of parameters.
FUNCTIONS = [(kind, count) for kind in ("binding", "saturating") for count in (12, 16, 22, 30)]
#: The bounds of each constant's logarithm.
BOUNDS = (-4.0, 3.0)
STEPS = 24
STEP = 0.4


def _model(kind: str, count: int, rng: np.random.Generator):
    """Return the course of two thirds of the species, which reactions turn into each other."""
    reactions = count if kind == "binding" else count // 2
    species = reactions // 2 + 1
    source = np.arange(reactions) % species
    product = (source + rng.integers(1, species, reactions)) % species
    partner = rng.integers(species + 1, size=reactions)  # The last is none.
    gains = np.eye(species)[product]
    leaves = np.eye(species)[source]
    first = rng.uniform(0, 1, species) ** 3

    def model(x):
        constants = 10**x
        state = first
        rows = []
        for _ in range(STEPS):
            rates = constants[:reactions] * np.append(state, 1.0)[partner]
            if kind == "saturating":
                rates = rates / (constants[reactions:] + state[source])
            # This step keeps every amount positive, however fast a reaction is.
            left = state / (1 + STEP * rates @ leaves)
            state = left + STEP * (rates * left[source]) @ gains
            rows.append(state[: 2 * species // 3])
        return np.ravel(rows)

    return model


def case(function: str, instance: int, dimensions: int) -> Case:
    rng = np.random.default_rng([len(function), dimensions, instance])
    model = _model(function, dimensions, rng)
    truth = rng.uniform(-1.5, 1, dimensions)
    clean = model(truth)
    sigma = curves.NOISE * clean.std()
    observed = clean + sigma * rng.normal(size=len(clean))
    bounds = np.tile(BOUNDS, (dimensions, 1))
    return curves.fitted(curves.Experiment(model, bounds, truth, observed, sigma), steps=80)
