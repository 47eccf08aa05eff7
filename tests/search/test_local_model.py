"""Where response surfaces put a constrained minimum, against a closed form and a full count."""

import itertools

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.engine.trials import Readout, StoredTrial
from bayes_lookahead.search.observed.noise.local_model import HOLDS, LocalModel
from bayes_lookahead.search.observed.noise.replications import Replications
from bayes_lookahead.space import Space

PRICES = np.array([3, 1.5, 1])
WHOLE = bl.Parameter(0, 40, integer=True)
WIDTH = 4
NOISE = 0.1


def ball(x, radius=6):
    return np.square(x - 20).sum(axis=-1) - radius**2


def least_prices(centre, parameter, seed, radius=6):
    """Return draws of the least price within the `ball`, from surfaces about the `centre`."""
    rng = np.random.default_rng(seed)
    archive = Replications(Space([parameter] * 3, 3), 1, 0)
    points = centre + rng.integers(-WIDTH, WIDTH + 1, (300, 3)).astype(float)
    readouts = (Readout(PRICES @ x, (rng.normal(ball(x, radius), NOISE),)) for x in points)
    pairs = enumerate(zip(points, readouts, strict=True))
    archive.adopt([StoredTrial(k, x, k, "descent", None, 0, one) for k, (x, one) in pairs], 1.0)
    [middle] = archive.register(np.array([centre], dtype=float))
    model = LocalModel(archive, middle, np.full(3, WIDTH / 40), np.array([0, NOISE]))
    return model.outlook(128, np.empty((0, 3)), rng).values


@pytest.mark.parametrize("centre", [(15, 18, 18), (16, 17, 17), (16, 16, 19)])
def test_a_linear_price_is_least_where_it_touches_a_curved_limit(centre, rng):
    least = 20 * PRICES.sum() - 6 * np.linalg.norm(PRICES)
    drawn = least_prices(centre, bl.Parameter(0, 40), rng)
    assert np.median(drawn) == pytest.approx(least, abs=0.2)


def test_on_a_grid_the_draws_agree_with_a_full_count(rng):
    grid = np.array(list(itertools.product(range(14, 27), repeat=3)))
    least = (grid @ PRICES)[ball(grid, 6.2) <= 0].min()
    drawn = least_prices((15, 18, 18), WHOLE, rng, radius=6.2)
    assert np.median(drawn) == pytest.approx(least, abs=0.01)


def test_on_a_grid_one_far_reaching_draw_does_not_carry_the_others(rng):
    drawn = least_prices((20, 20, 20), WHOLE, rng, radius=30)
    moved = 20 - np.median(drawn) / PRICES.sum()
    assert moved == pytest.approx(HOLDS[0] * WIDTH, abs=2)
