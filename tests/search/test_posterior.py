"""The boxes' fits, the data of the multistart model, and the draws that join them."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Status
from bayes_lookahead.search.local.results import Kind, LocalResult, LocalResults
from bayes_lookahead.search.posterior.evidence import gather
from bayes_lookahead.search.posterior.fits import block_minima
from bayes_lookahead.space import Space
from tests.support import SQUARE, assert_counts, assert_covers, bowl, noisy_bowl, rugged


def minima_of(*searches):
    """Each search is (where it ended, its value, its start, its last gain), in four dimensions."""
    space, rng = Space([(0, 1)] * 4, 3), np.random.default_rng(0)
    archive, ends = Archive(space), LocalResults(space)
    archive.add(rng.random((20, 4)), 10 + rng.random((20, 1)))
    archive.add_uniform(list(range(20)), np.tile(space.whole_domain(), (20, 1)))
    for at, value, start, gain in searches:
        archive.add(np.full((1, 4), at), np.array([[value]]))
        point = np.full(4, at)
        end = LocalResult(Kind.DESCENT, point, point, value, start, [len(archive) - 1], gain, 0.0)
        end.ending = Status.CONVERGED
        ends.add(end)
        ends.close(end)
    return gather(archive, ends)


def test_searches_are_counted_by_minimum_and_by_start():
    data = minima_of(
        (0.2, 1.0, Start.UNIFORM, 0),
        (0.201, 1.001, Start.SELECTED, 1e-3),  # On its way there.
        (0.2, 1.0, None, 0),  # It set out from the best point.
        (0.5, 1.001, Start.UNIFORM, 1e-3),  # Cut short, far away.
        (0.8, 2.0, Start.UNIFORM, 0),
        (0.8, 2.0, Start.EVOLUTION, 0),
        (0.6, 3.0, None, 0),
    )
    assert data.excesses * data.unit == pytest.approx([0, 1, 2])
    assert data.counts.tolist() == [2, 2, 1]
    assert (data.hits.tolist(), data.misses.tolist()) == ([1, 1, 0, 0], [1, 1, 1, 0])


def test_blocks_are_equal_and_hold_more_values_than_dimensions():
    assert block_minima(range(80, 0, -1), 3).tolist() == [71, 61, 51, 41, 31, 21, 11, 1]
    assert block_minima([5, 4, 6, 9, 8, 7, 1, 2, 3], 2).tolist() == [4, 7, 1]


def test_a_box_has_the_weibull_of_its_own_search(rng):
    r = bl.minimize(rosen, [(-3, 4)] * 6, 150, rng=rng)
    box = r.draws.isel(box=0)
    own = bl.fit_minimum(box["block_minima"], priors=bl.Priors(1.5, 0.8), rng=rng)
    assert (box["route"].item(), box["block_minima"].min()) == (own.route, r.fun)
    for name, theirs in (("threshold", "alpha"), ("shape", "shape"), ("scale", "scale")):
        assert stats.ks_2samp(box[name], own.draws[theirs].to_numpy().ravel()).statistic < 0.07


@pytest.mark.slow
def test_the_fit_foretells_where_a_paused_search_ends():
    ranks = []
    for seed in range(60):
        at = np.random.default_rng(seed).uniform(-1, 1, 5)
        r = bl.minimize(
            lambda x, at=at: np.sum(np.diff(x - at) ** 2) + np.sum((x - at) ** 4),
            [(-3, 3)] * 5,
            70,
            rng=seed,
        )
        ranks.append(np.mean(r.draws["threshold"][0] < 0))
    assert_covers([0.05 < rank < 0.95 for rank in ranks])


def test_a_converged_search_has_the_weibull_of_its_last_steps(rng):
    # The budget may end while a late search is under way, so take the first run in which none is.
    runs = (bl.minimize(rugged, SQUARE, 600, rng=5 * rng + k) for k in range(5))
    boxes = (r.draws.isel(box=0) for r in runs)
    box = next(box for box in boxes if box["search"] != "under way")
    assert (box["search"], box["route"]) == ("converged", "posterior")
    gaps = (box["value"] - box["threshold"]).to_numpy()
    assert 0 <= gaps.min() <= np.quantile(gaps, 0.95) < 1e-8
    blocks = box["block_minima"].dropna("block") - box["value"]
    own = bl.fit_minimum(blocks, priors=bl.Priors(1.5, 0.8), rng=rng).draws["shape"].to_numpy()
    assert stats.ks_2samp(box["shape"], own.ravel()).statistic < 0.07


@pytest.mark.slow
@pytest.mark.parametrize(
    ("power", "inference"), [(1, "hybrid"), (2, "hybrid"), (4, "hybrid"), (2, "mle")]
)
def test_the_interval_of_a_single_basin_covers_from_both_sides(power, inference):
    covered = []
    for seed in range(60):
        at = np.random.default_rng(seed).uniform(-2, 2, 2)
        r = bl.minimize(
            lambda x, at=at: 3 + np.sum((x - at) ** 2) ** (power / 2),
            SQUARE,
            200,
            rng=seed,
            landscape="single",
            inference=inference,
        )
        low, high = r.minimum_interval(0.9)
        covered.append(low <= 3 <= high)
    assert_covers(covered)


@pytest.mark.parametrize(
    ("fun", "bounds", "reason"),
    [
        (np.sum, SQUARE, "no_step"),
        (rugged, [bl.Parameter(-50, 50, integer=True)] * 2, "no_step"),
        (lambda x: max(x @ x, 1.0) + np.pi, SQUARE, "flat"),
    ],
)
def test_where_no_continuous_law_fits_the_route_is_exact(fun, bounds, reason):
    r = bl.minimize(fun, bounds, 300, rng=0)
    box = r.draws.isel(box=0)
    assert (box["route"], box["reason"]) == ("exact", reason)
    assert (box["threshold"] == r.fun).all()


def test_the_minimum_is_the_leading_boxs_threshold_less_the_gap():
    r = bl.minimize(rugged, SQUARE, 150, rng=0)
    gap, leading = r.tree["multistart"]["gap"].to_numpy(), r.draws["threshold"][0].to_numpy()
    assert 0 < np.mean(gap > 0) < 1
    assert r.draws["alpha"].min("box").to_numpy() == pytest.approx(leading - gap, abs=1e-9)


def test_a_saved_run_keeps_the_constants_that_it_used(tmp_path, monkeypatch, rng):
    today = multistart.shipped()
    then = today._replace(single=1e-4, unrelated=0.9999, unrelated_count=500.0)
    with monkeypatch.context() as patch:
        patch.setattr(multistart, "shipped", lambda *_: then)
        old = bl.minimize(bowl, SQUARE, 60, rng=rng)
    loaded = bl.load(old.save(tmp_path / "run.nc"))
    assert loaded.constants == then
    assert loaded.rescore().p_correct == pytest.approx(old.p_correct, abs=0.05)
    with_todays = loaded.rescore(landscape="hidden").rescore(landscape="typical")
    assert with_todays.constants == today
    assert abs(with_todays.p_correct - old.p_correct) > 0.1


@pytest.mark.parametrize("options", [{}, {"maximize": True}, {"refine": False}, {"noisy": True}])
def test_every_figure_is_a_count(options):
    fun = noisy_bowl if "noisy" in options else rugged
    r = bl.minimize(fun, SQUARE, 150, rng=0, **options)
    sign = -1 if "maximize" in options else 1
    assert_counts(r, sign)
    least = (sign * r.draws["alpha"]).min("box")
    value = r.tree["result"]["true_mean"] if "noisy" in options else r.fun
    assert r.p_within(0.05) == np.mean(np.abs(sign * value - least) <= 0.05)
    assert r.p_within(0) <= r.p_within(0.05) <= r.p_within(np.inf) == 1


def test_the_splits_show_the_same_draws(refined):
    alpha = refined.tree["draws"]["alpha"].to_numpy()
    assert (alpha.min(axis=1) == refined.draws["alpha"].min("box").to_numpy()).all()
    assert ((alpha == alpha.min(axis=1, keepdims=True)).mean(axis=2) == refined.p_interval).all()


@pytest.mark.parametrize("tol", [-1, np.nan, "0.1", None])
def test_a_tolerance_is_a_number_from_zero_up(refined, tol):
    with pytest.raises(ValueError, match="tol"):
        refined.p_within(tol)
