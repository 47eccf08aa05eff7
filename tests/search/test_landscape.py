"""The features of the landscape, on points that are laid out by hand."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.posterior import landscape
from bayes_lookahead.space import Space

CENTRE = np.full(2, 0.5)


def archive_of(fun):
    """The centre, 300 uniform points, and 300 more near the centre."""
    rng, space = np.random.default_rng(0), Space([(0, 1)] * 2, 3)
    points = np.vstack([rng.random((300, 2)), CENTRE, rng.normal(CENTRE, 0.004, (300, 2))])
    archive = Archive(space)
    archive.add(points, fun(np.sqrt(np.mean((points - CENTRE) ** 2, axis=1, keepdims=True))))
    archive.add_uniform(list(range(300)), np.tile(space.whole_domain(), (300, 1)))
    return archive


def features(archive):
    return landscape.features(archive)


def test_a_round_bowl_has_the_sharpness_of_its_lower_quartile():
    """A quarter of the square lies within a root mean square distance of 1 / √(8π)."""
    expected = np.log(landscape.BOWL**2 * 8 * np.pi)
    assert features(archive_of(lambda r: r**2))["sharpness"] == pytest.approx(expected, abs=0.25)


def test_a_well_is_sharper_by_the_square_of_its_narrowness():
    def sharpness(width):
        return features(archive_of(lambda r: np.minimum(r / width, 1) ** 2 + r**8))["sharpness"]

    assert sharpness(0.05) - sharpness(0.1) == pytest.approx(np.log(4), abs=0.1)


def test_the_correlation_is_spearmans():
    archive = archive_of(lambda r: r + np.sin(40 * r) ** 2 / 3)
    distances = np.sqrt(np.mean((archive.points.all - CENTRE) ** 2, axis=1))
    apart = distances > landscape.APART
    expected = stats.spearmanr(distances[apart], archive.values.all[apart]).statistic
    found = features(archive)["correlation"] + landscape.TYPICAL_CORRELATION
    assert found == pytest.approx(expected, rel=0.02)


def test_units_and_failed_points_do_not_matter():
    plain, scaled = archive_of(lambda r: r**2), archive_of(lambda r: 7 + 1e6 * r**2)
    scaled.add(np.full((50, 2), 0.52), np.full((50, 1), np.inf))
    assert features(scaled) == pytest.approx(features(plain))


def test_one_long_descent_in_many_dimensions_is_no_proof_of_a_funnel(rng):
    r = bl.minimize(rosen, [(-3, 4)] * 14, 350, rng=rng)
    data = r.minima_at(-1)
    assert not data.converged
    assert (data.sharpness, data.correlation, data.convexity) == (0, 0, 0)
    assert r.p_correct < 0.5


@pytest.mark.parametrize("factor", [1, 1e-3])
def test_the_runner_up_is_the_least_excess_away_from_the_best_point(factor):
    archive = archive_of(lambda r: r**2 * np.where(r < 0.1, factor, 1))
    expected = factor * landscape.ELSEWHERE**2 / archive.unit() / landscape.TYPICAL_RUNNER_UP
    assert features(archive)["runner_up"] == pytest.approx(np.log10(expected), abs=0.25)


@pytest.mark.parametrize(
    ("point", "expected"), [([0.5, 0.6], 0), ([0.1, 0.9], 0.6), ([0, 0.9], 0.6), ([0, 1], 0)]
)
def test_a_best_point_is_off_centre_near_its_bounds_but_not_on_them(point, expected):
    archive = archive_of(lambda r: r**2)
    archive.add(np.array([point], dtype=float), np.array([[-1.0]]))
    assert features(archive)["off_centre"] == pytest.approx(expected)


def test_a_plateau_at_the_best_value_raises_no_claim_unless_a_parameter_is_idle():
    archive = archive_of(lambda r: np.maximum(r, 0.15) - 0.15 + 1e-12 * r)
    level = landscape.features(archive, convexity=1.0, kink=True)
    assert [level[name] for name in ("sharpness", "convexity", "kink", "runner_up")] == [0] * 4
    idle = landscape.features(archive, convexity=1.0, kink=True, idle=True)
    assert idle["sharpness"] < -1
    assert (idle["convexity"], idle["kink"], idle["runner_up"]) == (1, 1, 0)
