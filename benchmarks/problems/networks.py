"""Our own models with 12 to 21 parameters, whose rates are known only to several decades."""

from functools import partial

import numpy as np
from scipy.linalg import expm

from benchmarks.problems import curves


def compartments(x):
    """A ring of compartments with flows both ways and a loss from each. Three are measured."""
    forward, back, loss = 10 ** np.reshape(x, (3, -1))
    flows = np.roll(np.diag(forward), 1, axis=0) + np.roll(np.diag(back), -1, axis=0)
    step = expm(0.02 * (flows - np.diag(forward + back + loss / 10)))
    rows = []
    for _ in range(12):
        rows.append(step[:3, 0])
        step = step @ step
    return np.sqrt(np.abs(np.ravel(rows)))


def cascade(x):
    """A chain of saturating stages under three doses, whose last stage inhibits the first."""
    gain, half, decay = 10 ** np.reshape(x, (3, -1, 1))
    kept = np.exp(-decay / 2)
    state = np.zeros((len(gain) + 1, 3))
    rows = []
    for _ in range(16):
        state[0] = np.array([0.1, 1, 10]) / (1 + state[-1])
        state[1:] = kept * state[1:] + (1 - kept) * gain * state[:-1] / (half + state[:-1])
        rows.append(state[2::2].copy())
    return np.ravel(rows)


def modes(x):
    """The size of a structure's frequency response, from each mode's frequency and damping."""
    frequency, damping, weight = 10 ** np.reshape(x, (3, -1))
    ratios = np.logspace(-1, 1, 60)[:, None] / frequency
    return np.abs((weight / (1 - ratios**2 + 0.2j * damping * ratios)).sum(axis=1))


MODELS = {
    f"{model.__name__} {count}": (model, [bounds] * 3 * count)
    for model, bounds, counts in (
        (compartments, (-4, 3), (4, 5, 7)),
        (cascade, (-3, 3), (4, 5, 6)),
        (modes, (-1.5, 1.5), (4, 6)),
    )
    for count in counts
}
FUNCTIONS = [(name, len(bounds)) for name, (_, bounds) in MODELS.items()]
case = partial(curves.case, models=MODELS, steps=60)
