"""The benchmark's problems with several objectives, their true fronts, and how runs are scored."""

import moocore
import numpy as np
import pytest

from benchmarks.audit.front_models import KINDS
from benchmarks.fronts import reference, truth
from benchmarks.fronts.levels import Bench
from benchmarks.meter import BudgetSpentError
from benchmarks.problems.fronts import DESIGNED_ON, HELD_OUT, PROBLEMS


def test_the_halves_are_alike_and_share_no_problem():
    def kinds(half):
        return [(len(p.objectives), bool(p.limits), bool(p.whole)) for p in half.values()]

    assert sorted([*DESIGNED_ON, *HELD_OUT]) == sorted(PROBLEMS)
    assert kinds(DESIGNED_ON) == kinds(HELD_OUT)


@pytest.mark.parametrize(
    ("name", "volume", "error"),
    [
        ("ZDT1", 1.1**2 - 1 / 3, 1e-5),
        ("ZDT2", 1.1**2 - 2 / 3, 1e-5),
        ("sphere/sphere", 1.1**2 - 1 / 6, 1e-5),
        ("DTLZ2", 1.1**3 - np.pi / 6, 3e-4),
    ],
)
def test_the_stored_hypervolume_is_the_closed_form(name, volume, error):
    assert truth.scale(name)[2] == pytest.approx(volume, abs=error)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("welded beam", 1.724852),
        ("coil spring", 2.658559),
        ("pressure vessel", 5850.383),
        ("ship", 8.377),
        ("OSY", -274),
    ],
)
def test_a_front_ends_at_the_published_minimum(name, least):
    assert truth.scale(name)[0][0] == pytest.approx(least, rel=2e-5)


def test_the_search_for_a_true_front_finds_its_straight_piece():
    x, f = reference.find(PROBLEMS["SRN"], np.random.default_rng(1), grids=1)
    straight = (x[:, 1] > 4) & (x[:, 1] < 14)
    assert straight.sum() > 100
    assert f[straight].sum(axis=1) == pytest.approx(-0.25, abs=0.05)


def test_only_feasible_points_within_the_budget_count():
    bench = Bench("BNH", 2)
    assert bench({"x1": 0, "x2": 3})["g1"] > 0
    bench({"x1": 2, "x2": 2})
    inside = (1.1 - 32 / 136) * (1.1 - (18 - 4) / (50 - 4))
    assert bench.missing(1) == 1
    assert bench.missing() == pytest.approx(1 - inside / truth.scale("BNH")[2], abs=1e-4)
    assert truth.share(np.array([1, 0.1, 1e-3, -1e-6])) == pytest.approx([0, 1 / 3, 1, 1])
    with pytest.raises(BudgetSpentError):
        bench({"x1": 1, "x2": 1})


def test_an_objective_to_maximize_has_the_users_sign():
    bench = Bench("pressure vessel", 1)
    volume = bench({"x1": 100, "x2": 100, "x3": 100, "x4": 100})["f2"]
    assert volume == pytest.approx(7 / 3 * np.pi * 100**3)
    assert bench.problem.objectives == {"f1": "min", "f2": "max"}
    assert bench.found()[0, 1] == -volume


def test_epsilon_is_found_between_the_points_of_the_true_front():
    coarse = np.c_[[0, 0.4, 1], np.zeros((3, 4))]
    ends = np.array([[0.0, 1.0], [1.0, 0.0]])
    # On the front (t, 1 - t^2), the lead is min((1 - t) / 0.1, t^2 / 0.2).
    t = np.sqrt(3) - 1
    epsilon = truth.indicator(PROBLEMS["ZDT2"], coarse, ends, np.array([0.1, 0.2]))
    assert epsilon == pytest.approx((1 - t) / 0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_no_design_beats_the_true_front_of_a_generated_model(kind):
    rng = np.random.default_rng(0)
    problem, designs, extent = KINDS[kind](rng)
    steps = 10 ** rng.uniform(-3, 0, (2000, 1)) * np.ptp(problem.ranges, axis=1)
    _, tried = problem.feasible(rng.normal(rng.choice(designs, 2000), steps))
    true = problem.evaluate(designs)[0]
    beaten = moocore.epsilon_additive(true / extent, ref=tried / extent)
    assert beaten < (1e-3 if len(extent) == 2 else 1e-2)
