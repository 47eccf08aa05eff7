"""Options that the best point does not have: their search, and their part in the claims."""

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.inference.domain import options
from bayes_lookahead.inference.domain.scales import Warp
from bayes_lookahead.space import Space

#: Each gear's least loss, and the ratio and the preload at which it has that.
GEARS = {"spur": (1.1, 0.25, 0.3), "helical": (1.15, 0.3, 0.2), "worm": (1.0, 0.85, 0.8)}
BOUNDS = {"gear": bl.Choice(list(GEARS)), "ratio": (0, 1), "preload": (0, 1), "oil": (0, 1)}
IN_USE = {"gear": "spur", "ratio": 0.2, "preload": 0.35, "oil": 0.4}


def loss(p):
    least, ratio, preload = GEARS[p["gear"]]
    away = (p["ratio"] - ratio) ** 2 + (p["preload"] - preload) ** 2
    return least * (2 - np.exp(-4 * away)) * (1 + (p["oil"] - 0.5) ** 2)


@pytest.mark.slow
def test_an_option_is_found_whose_best_design_is_unlike_the_one_in_use():
    runs = [bl.minimize(loss, BOUNDS, 70, x0=IN_USE, rng=seed) for seed in range(6)]
    wrong = [r for r in runs if r.params["gear"] != "worm"]
    assert len(wrong) <= 1
    assert all(r.p_within(0.01) < 0.9 for r in wrong)


def test_an_option_s_chance_falls_with_its_shortfall_and_with_its_own_evaluations():
    space = Space(BOUNDS, 3)
    warp = Warp(1.0, 2.0, 1e-6)

    def chances(levels, gears):
        points = space.switched(np.full(4, 0.5), np.array(gears))
        forecast = options.OptionForecast(warp, np.array(levels), np.full(3, np.inf))
        return forecast.prospects(space, points, points[0], 1.0).chances

    assert chances([0, options.WIDTH, 0], [0]) == pytest.approx([0, 1 / 8, 1 / 2])
    _, seldom, often = chances([0, 0.2, 0.2], [0, 1, 1, *[2] * 12])
    assert seldom > 5 * often > 0
    assert chances([0, 0, np.inf], [0, *[1] * 60]).tolist() == [0, 0, 0]


def test_a_small_run_is_unsure_of_the_options_that_it_has_seldom_tried():
    r = bl.minimize(loss, BOUNDS, 20, x0=IN_USE, rng=0)
    chances = r.minima_at(-1).option_chances
    won = r.p_interval.to_numpy()[0]
    assert np.count_nonzero(chances) == 2
    assert won[chances == 0].item() < np.prod(1 - chances) + 0.04
    assert r.rescore().p_interval.to_numpy()[0].tolist() == won.tolist()


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(3))
def test_an_option_that_is_clearly_beaten_has_next_to_no_chance(seed):
    prices = {"steel": 1.0, "brass": 3.0, "titanium": 8.0}

    def cost(p):
        return prices[p["metal"]] * (1 + (p["width"] - 0.3) ** 2)

    r = bl.minimize(cost, {"metal": bl.Choice(list(prices)), "width": (0, 1)}, 40, rng=seed)
    assert r.p_interval.to_numpy()[0, 1:].sum() < 0.04


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(4))
def test_options_that_no_longer_improve_leave_the_budget_to_the_best_one(seed):
    """The options differ by little beside the range of the values, so none is clearly beaten."""
    metals = {"steel": 1.0, "brass": 1.5, "bronze": 2.0, "titanium": 2.5}
    joints = {"welded": 0.0, "bolted": 0.4, "glued": 0.8}

    def cost(p):
        sizes = 200 * ((p["width"] - 0.3) ** 2 + (p["height"] - 0.6) ** 2)
        return metals[p["metal"]] + joints[p["joint"]] + sizes

    choices = {"metal": bl.Choice(list(metals)), "joint": bl.Choice(list(joints))}
    r = bl.minimize(cost, choices | {"width": (0, 1), "height": (0, 1)}, 90, rng=seed)
    assert r.fun == pytest.approx(1, abs=1e-9)
    assert r.by_option.set_index("option").probability["steel"] > 0.88
