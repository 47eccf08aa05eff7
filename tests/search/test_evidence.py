"""A run claims only what its own evidence supports: at kinks, on plateaus, and among wells."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import special_ortho_group

import bayes_lookahead as bl
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.local.kinks import at_kink
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.policy import outliers
from bayes_lookahead.search.posterior.draws import conclude
from bayes_lookahead.search.posterior.fits import Progress, State
from bayes_lookahead.space import Space
from benchmarks.audit import exact, exact_models, frame
from benchmarks.problems import Problem, build
from tests.search.rig import Rig
from tests.support import SQUARE, bowl

TIMES = np.linspace(0, 1, 30)
#: The least worst error of a cubic against exp(2t) at those times, by linear programming.
LEAST_ERROR = 0.0149825


def seeds(count):
    """One seed is quick, and the others are slow."""
    return lambda test: pytest.mark.many_cases(pytest.mark.parametrize("seed", range(count))(test))


def holds(r, value):
    low, high = r.minimum_interval(0.9)
    return low <= value <= high


def worst_error(c):
    return np.abs(np.polyval(c, TIMES) - np.exp(2 * TIMES)).max()


def kink_found(fun, seed, length=0.0):
    class Test(LocalSearch):
        def steps(self):
            self.set_out(rig.evaluate(np.full(2, 0.5)), Kind.DESCENT)
            self.found = yield from at_kink(self, length)

    rig = Rig(fun, Space(SQUARE, 3), seed, n_constraints=np.size(fun(np.zeros(2))) - 1)
    search = Test(rig.context)
    while rig.collect(search):
        rig.answer(search, list(rig.open))
    assert len(rig.archive) == 7 + 1 + 4
    return search.found


@pytest.mark.parametrize(
    ("fun", "kinked"),
    [
        (lambda x: 1e3 + x @ x + x[0], False),
        (lambda x: np.sum(x**4), False),
        (lambda x: 1e3 + x @ x + 0.01 * abs(x[0] + x[1]), True),
        (lambda x: [x[0], max(x[1], -x[1] - x[0])], True),
        (lambda x: [x[0], abs(x[1]) - 1], False),
    ],
    ids=["smooth", "flat bottom", "faint kink", "in a limit", "in a limit that does not bind"],
)
def test_a_kink_is_told_from_a_smooth_function(fun, kinked):
    assert [kink_found(fun, seed) for seed in range(5)] == [kinked] * 5


def test_a_kink_just_beyond_the_steps_holds_up_only_a_search_that_is_under_way():
    def beside_a_wall(x):
        return 1e-3 * x @ x + max(np.abs(x).max() - 5e-5 * np.ptp(SQUARE[0]), 0)

    for seed in range(5):
        assert kink_found(beside_a_wall, seed, length=1e-5)
        assert not kink_found(beside_a_wall, seed)
        assert not kink_found(lambda x: 1e3 + x @ x + x[0], seed, length=1e-5)
        assert not kink_found(lambda x: 3 + np.sum(x**4), seed, length=1e-3)


@seeds(8)
def test_a_stop_on_a_worst_error_is_at_the_minimum(seed):
    stop = {"landscape": "single", "confidence": 0.9, "tolerance": 1e-3}
    r = bl.minimize(worst_error, [(-9, 9)] * 4, 4000, rng=seed, **stop)
    assert r.nfev < 800
    assert r.fun == pytest.approx(LEAST_ERROR, abs=1e-3)


@pytest.mark.slow
def test_a_run_that_ends_at_a_kink_does_not_say_that_it_is_there():
    found = [
        bl.minimize(worst_error, [(-9, 9)] * 4, budget, rng=seed, landscape="single")
        for budget in (100, 150, 200)
        for seed in range(6)
    ]
    short = [r for r in found if r.fun > LEAST_ERROR + 1e-3]
    assert len(short) >= 6
    assert not any(r.draws["search"][0] == "converged" for r in short)
    assert sum(r.p_within(1e-3) >= 0.9 for r in short) <= 1


@pytest.mark.slow
def test_a_descent_follows_a_sharp_ridge_to_its_end():
    def end(seed):
        turn = special_ortho_group.rvs(3, random_state=seed) * [1, 2, 3]

        def ridge(x):
            along, *across = turn @ (x - 0.3)
            return along**2 + 100 * np.hypot(*across)

        return bl.minimize(ridge, [(-5, 5)] * 3, 600, rng=seed).fun

    assert np.median([end(seed) for seed in range(7)]) < 1e-8


@pytest.mark.slow
@seeds(4)
def test_a_descent_gets_past_a_kink_in_a_limit(seed):
    model = exact_models.largest_stresses(np.random.default_rng(seed))
    assert frame.judge(model, 200 * len(model.bounds), seed, landscape="single")["right"]


@seeds(8)
def test_a_point_in_a_well_in_a_plateau_is_followed(seed):
    def capped(x):
        return min(5 * abs(x[0] - 2.3) + 2 * abs(x[1] - 7.7), 2)

    assert bl.minimize(capped, [(0, 10)] * 2, 500, rng=seed).fun < 1e-6


@pytest.mark.many_cases
@pytest.mark.parametrize("high", [1000, 300, 3000])
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_leaves_a_plateau(high, seed):
    def rise(x):
        return -x[0] * np.expm1(-x[1] * np.arange(1, 9))

    y = [3.03, 3.67, 3.93, 4.03, 4.11, 4.01, 3.94, 3.92]
    r = bl.least_squares(rise, [(0, 10), (0, high)], 200, y, sigma=0.1, rng=seed)
    assert r.fun == pytest.approx(3.2377, abs=1e-3)  # The plateau is at 84.7.
    assert r.x[1] == pytest.approx(1.386, abs=2e-3)


def test_searches_agree_despite_an_idle_parameter_but_not_on_a_plateau(rng):
    idle, saturated = (
        bl.minimize(fun, SQUARE, 300, rng=rng).minima_at(-1)
        for fun in (lambda x: (x[0] - 1) ** 2, lambda x: (x[0] - 1) ** 2 + max(x[1] - 2, 0))
    )
    assert idle.hits.sum() > 3
    assert saturated.hits.sum() == 1


@pytest.mark.slow
def test_residuals_far_above_the_scatter_speak_of_a_better_fit():
    rows = [exact.on_a_budget(("oscillating fits", number))[0] for number in range(1, 13, 2)]
    missed = [row for row in rows if not row["right"]]
    assert len(missed) >= 3
    assert np.mean([row["claim"] for row in missed]) < 0.4
    assert np.mean([row["covered"] for row in missed]) >= 0.8


def test_one_poor_value_does_not_make_a_box_the_favourite():
    opt = bl.Optimizer(SQUARE, 100, rng=0)
    while not opt.done:
        trials = opt.ask()
        opt.tell(trials, [bowl(trial.x) for trial in trials])
    search = opt._session.search
    found = search.findings()
    poor = Progress(np.array([found.best + 5]), State.UNDER_WAY)
    unsure = search.assumed._replace(constants=search.assumed.constants._replace(well=0.9))
    plain, with_poor = (
        conclude(search.space, one, unsure, np.random.default_rng(0)).p_least[1:-1].max()
        for one in (found, replace(found, progress=[found.progress[0], poor, *found.progress[2:]]))
    )
    assert with_poor == pytest.approx(plain, abs=0.02)


@seeds(5)
def test_the_interval_holds_the_minimum_among_idle_parameters(seed):
    def fun(x):
        return ((x[0] - 30) ** 2 + (x[3] - 70) ** 2 + (x[6] - x[0]) ** 2) / 2500

    assert holds(bl.minimize(fun, [(1, 100)] * 20, 100, rng=seed), 0)


@pytest.mark.slow
@pytest.mark.parametrize("count", [np.count_nonzero, lambda x: np.sum(x > 1e-3)])
def test_a_limit_on_the_number_of_ingredients(count):
    recipe = [0.3, 0.25, 0.2, 0.1, 0.1, 0.05]
    limits = [LinearConstraint(np.ones(6), 1, 1), NonlinearConstraint(count, 0, 3)]
    r = bl.minimize(
        lambda x: np.sum((x - recipe) ** 2), [(0, 1)] * 6, 400, constraints=limits, rng=0
    )
    assert r.fun == pytest.approx(0.043, abs=1e-3)


@pytest.mark.slow
def test_the_minima_that_a_grid_gives_a_bowl_are_no_sign_of_wells():
    mixing = np.random.default_rng(0).normal(size=(4, 4))
    bounds = [bl.Parameter(0, 20, integer=True)] * 4
    for seed in range(3):
        r = bl.minimize(lambda x: np.sum((mixing @ (x - 7.4)) ** 2), bounds, 800, rng=seed)
        assert len(r.minima_at(-1).counts) > 1
        assert (r.tree["multistart"]["well"] > 0).mean() < 0.05


@seeds(4)
def test_a_function_that_looks_like_noise_gets_a_low_claim(seed):
    r = bl.minimize(lambda x: zlib.crc32(x.tobytes()) / 2**32, [(0, 1)] * 3, 180, rng=seed)
    assert r.p_correct < 0.2


def test_an_outlier_is_the_point_that_the_others_do_not_predict():
    rng = np.random.default_rng(0)
    points = rng.random((80, 2))
    values = np.exp(points[:, 0]) + (points[:, 1] - 0.3) ** 2
    inner = int(np.abs(points - 0.5).max(axis=1).argmin())
    assert outliers.outlier(points, values + 0.1 * (np.arange(80) == inner)) == inner
    assert outliers.outlier(points, np.square(points).sum(axis=1)) is None


@pytest.mark.slow
def test_a_run_that_has_found_wells_is_not_sure_and_one_on_a_bowl_is():
    wells = [build(Problem("own", "wells_in_a_valley", 9, d)) for d in (2, 3)]
    found = [bl.minimize(c.fun, c.bounds, 200 * len(c.x), rng=s) for c in wells for s in range(5)]
    assert np.median([r.p_within(1e-3) for r in found]) < 0.9
    assert all("signs  " in str(r) for r in found if r.minima_at(-1).counts[1:].min(initial=2) == 1)
    plain = bl.minimize(bowl, SQUARE, 400, rng=0)
    assert plain.p_within(1e-6) > 0.95
    assert "signs  " not in str(plain)


def test_a_penalty_that_couples_the_axes_near_the_optimum_makes_no_scan_global(rng):
    """Buying all from any one supplier is a minimum, and no line leads from one to another."""

    def cost(x):
        return np.array([10, 9, 11, 8.5]) @ x**0.6 + 5 * max(100 - x.sum(), 0)

    r = bl.minimize(cost, [(0, 150)] * 4, 600, rng=rng)
    data = r.minima_at(-1)
    assert data.hits[Start.SCAN] == data.misses[Start.SCAN] == 0
    assert r.fun < 8.5 * 100**0.6 + 1 or r.p_within(1) < 0.9
