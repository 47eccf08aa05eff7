"""Parameters without effect, from evaluations that are given to the run."""

import numpy as np
import pytest
import xarray as xr

import bayes_lookahead as bl
from bayes_lookahead.result.effects import Comparisons
from bayes_lookahead.result.observed.replications import FEWEST_COMPARISONS
from bayes_lookahead.space import Space

BOUNDS = {"kind": bl.Choice(["plain", "ribbed"]), "size": (0, 10), "rib": (-5, 5)}


def found(fun, points, seeds=None, objective_only=False):
    """What is without effect at the first point. `fun` returns the value and one g."""
    x = np.array(points, dtype=float)
    value, g = np.array([fun(*point) for point in x], dtype=float).T
    table = xr.Dataset(
        {
            "x": (("row", "parameter"), x),
            "value": ("row", value),
            "g": (("row", "constraint"), g[:, None]),
            "failed": ("row", np.isnan(value)),
        }
    )
    grouping = (np.zeros(len(x)), 1) if seeds is None else (seeds, FEWEST_COMPARISONS)
    return Comparisons(Space(BOUNDS, 3), table, *grouping).without_effect(x[0], objective_only)


def panel(kind, size, rib):
    return size + kind * rib, -size


SWEEP = [(0, 2, rib) for rib in (-4, 0, 3)]
NUDGES = [(0, 2, 1), (0, 2, 1.001), (0, 2.001, 1)]


def test_a_parameter_may_have_no_effect_under_one_option_only():
    ribbed = [(1, 2, rib) for rib in (-4, 0, 3)]
    assert found(panel, SWEEP + ribbed) == {"rib": ({"kind": "plain"}, 2, -4, 3, False)}
    assert found(panel, ribbed + SWEEP) == {}
    assert found(lambda kind, size, rib: (size + kind, 0), SWEEP + ribbed)["rib"].under == {}


def test_small_changes_count_only_where_others_that_small_have_shown():
    assert found(panel, NUDGES)["rib"].small
    assert found(lambda kind, size, rib: (round(size + rib), 0), NUDGES) == {}


def test_a_flat_far_from_the_best_point_says_nothing_of_it():
    def notch(kind, size, rib):
        return size - max(0, 1 - abs(rib + 3)), 0

    assert "rib" in found(notch, NUDGES)
    assert found(notch, [(0, 1.5, -3), *NUDGES]) == {}


@pytest.mark.parametrize(
    ("fun", "points"),
    [
        (panel, [(0, 2, 1), (0, 3, 2), (0, 4, 3)]),  # It was never changed alone.
        (lambda kind, size, rib: (rib**2, 0), [(0, 2, -5), (0, 2, 5)]),  # A tie by symmetry.
        (lambda kind, size, rib: (size, rib), SWEEP),
        (lambda kind, size, rib: (np.nan if rib > 2 else size, 0), SWEEP),
        (lambda kind, size, rib: (np.nan, 0), SWEEP),
        (lambda kind, size, rib: ((size - 2) * rib, 0), [*SWEEP, (0, 3, 0), (0, 3, 1)]),
    ],
)
def test_nothing_is_said_without_evidence_or_against_it(fun, points):
    assert "rib" not in found(fun, points)


def test_an_effect_on_a_constraint_alone_is_told_apart():
    assert "rib" in found(lambda kind, size, rib: (size, rib), SWEEP, objective_only=True)


def test_with_noise_it_takes_many_comparisons_on_common_seeds():
    assert "rib" in found(panel, SWEEP * 10, np.arange(30) // 3)
    assert found(panel, SWEEP * 5, np.arange(15) // 3) == {}
    assert found(panel, SWEEP * 10, np.arange(30)) == {}


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_run_on_a_small_budget_tests_the_parameter_that_seems_idle(seed):
    def strut(p):
        area = p["width"] * p["depth"]
        return {
            "mass": area,
            "sag": 50 / (area * p["depth"] ** 2),
            "slender": p["depth"] / p["width"],
        }

    bounds = {"width": (1, 9), "depth": (1, 9), "paint": (0, 1)}
    limits = ["sag <= 1", "slender <= 2"]
    r = bl.minimize(strut, bounds, 45, objective="mass", constraints=limits, rng=seed)
    assert r.no_effect == ["paint"]
    assert (r.to_dataframe()["origin"] == "effect test").sum() == 2
