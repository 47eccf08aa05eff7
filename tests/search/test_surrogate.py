"""The surrogate, and its place in the race."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.policy import decision, history
from bayes_lookahead.search.selection import race
from bayes_lookahead.search.selection.apcs import Contender
from bayes_lookahead.search.surrogate import training
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream
from tests.support import SQUARE, assert_counts, bowl

#: Density and strength.
MATERIALS = {"steel": (7.8, 4.0), "alloy": (2.7, 2.5), "wood": (0.9, 0.2)}
BEAM = {
    "bounds": {"material": bl.Choice(list(MATERIALS)), "b": (1, 10), "h": (1, 20), "k": (0.2, 3)},
    "objective": "mass",
    "constraints": ["stress <= 1", "slender <= 4"],
    "x0": {"material": "steel", "b": 8, "h": 15, "k": 2},
}
#: In the alloy, with h = 4 b, k = 1 and b h² = 160.
LEAST = 2.7 * 4 * 10 ** (2 / 3) * 2


def beam(p):
    density, strength = MATERIALS[p["material"]]
    return {
        "mass": density * p["b"] * p["h"] * (p["k"] + 1 / p["k"]),
        "stress": 400 / (p["b"] * p["h"] ** 2 * strength),
        "slender": p["h"] / p["b"],
    }


def share(r):
    """The surrogate's share of the evaluations after the first sample."""
    origins = r.to_dataframe()["origin"]
    return (origins[~origins.isin(["x0", "initial", "noise check"])] == "surrogate").mean()


@pytest.fixture(scope="module")
def design():
    return bl.minimize(beam, budget=40, rng=0, **BEAM)


@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("batch_size", [4, 1])
def test_ten_evaluations_for_each_parameter_find_the_material_and_its_sizes(seed, batch_size):
    r = bl.minimize(beam, budget=40, rng=seed, batch_size=batch_size, **BEAM)
    assert r.params["material"] == "alloy"
    assert r.fun == pytest.approx(LEAST, rel=0.02)
    table = r.to_dataframe()
    searched = table[table["origin"] != "noise check"]
    assert len(table) == 40
    assert not searched.duplicated(list(BEAM["bounds"])).any()


def test_it_is_a_contender_whose_decisions_can_be_taken_again(design):
    r = design
    table = r.tree["decisions"].to_dataset()
    assert table["search"][0, 0] == history.SURROGATE
    assert table["spent"][:, 0].sum() > 0
    constants = history.constants_of(r.tree["evidence"].to_dataset())
    for k in range(table.sizes["decision"]):
        data = r.space, r.minima_at(k), history.inputs_at(table, k), constants
        rng = Stream.DECISION.generator(r.settings.seed, k)
        shares = decision.decide(*data, r.settings.fit, "apcs0", rng).allocation.shares
        assert np.roll(shares, 1) == pytest.approx(table["share"][k, : len(shares)])
    assert_counts(r)


@pytest.mark.slow
def test_a_design_that_has_settled_is_surer_than_one_that_still_gains():
    def claims(budget):
        runs = [bl.minimize(beam, budget=budget, rng=seed, **BEAM) for seed in range(4)]
        features = [r.minima_at(-1) for r in runs]
        assert all(0 < one.modelled <= 1 for one in features)
        return np.mean([r.p_within(0.01 * LEAST) for r in runs])

    assert claims(15) < 0.4
    assert claims(60) > 0.6
    assert bl.minimize(bowl, SQUARE, 40, rng=0).minima_at(-1).modelled == 0


def test_its_best_points_are_no_minima_and_no_agreeing_searches(design):
    assert len(design.minima) == 1
    assert design.minima_at(-1).hits.sum() == 1


@pytest.mark.parametrize(("gain", "winner"), [(0.5, 1), (1e-4, 0)])
def test_the_increments_go_to_whoever_would_gain_more(gain, winner):
    rng = np.random.default_rng(0)
    descent = Contender(-0.03 * rng.exponential(size=race.DRAWS), 0.0, 20, 1.0)
    surrogate = Contender(-gain * rng.exponential(size=race.DRAWS), 0.0, 4, 1.0)
    new = Contender(np.zeros(race.DRAWS), 0.0, 40, 2.0)
    made = race.allocate_with_surrogate([descent], surrogate, new, (1e-8, 1), "apcs0", 4)
    assert made.stays
    assert made.increments[winner] == race.INCREMENTS


@pytest.mark.slow
def test_it_gets_much_where_it_predicts_well_and_little_where_it_does_not():
    def valley(x):
        return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))

    smooth = [share(bl.minimize(beam, budget=24, rng=seed, **BEAM)) for seed in range(4)]
    curved = [share(bl.minimize(valley, [(-2, 2)] * 4, 100, rng=seed)) for seed in range(4)]
    assert np.mean(smooth) > 0.5
    assert np.mean(curved) < 0.2


def test_it_steps_aside_on_a_large_budget_and_in_a_fit():
    assert share(bl.minimize(bowl, SQUARE, 102, rng=0)) == 0
    assert share(bl.least_squares(lambda x: np.r_[x - 1, x.prod()], SQUARE, 30, rng=0)) == 0


@pytest.mark.many_cases
@pytest.mark.parametrize("budget", [60, 600, 2000])
@pytest.mark.parametrize("seed", range(2))
def test_g_is_followed_where_there_is_no_value(budget, seed):
    """The objective has a value in 0.4% of the domain."""

    def only_inside(x):
        g = x @ x - 1
        return np.nan if g > 0 else 1 + np.sum((x - [2, 1.5, 1]) ** 2), [g]

    r = bl.minimize(only_inside, [(-5, 5)] * 3, budget, n_constraints=1, rng=seed)
    assert r.fun == pytest.approx(1 + (np.sqrt(7.25) - 1) ** 2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.many_cases
@pytest.mark.parametrize("seed", range(8))
def test_it_learns_of_a_limit_that_is_broken_by_a_rounding_error(seed):
    def fun(p):
        return {"cost": p["a"] - p["n"], "count": float(p["n"])}

    bounds = {"n": bl.Parameter(0, 9, integer=True), "a": (0, 1)}
    r = bl.minimize(fun, bounds, 25, rng=seed, objective="cost", constraints=["count < 5"])
    assert r.fun == pytest.approx(-4, abs=0.01)
    assert np.count_nonzero(r.to_dataframe()["n"] == 5) < 10


def test_it_learns_where_the_simulation_fails():
    def crashes(p):
        return np.nan if p["h"] * p["b"] < 25 else beam(p)

    runs = [bl.minimize(crashes, budget=60, rng=seed, **BEAM) for seed in range(4)]
    assert np.median([r.fun for r in runs]) < 1.1 * 2.7 * 25 * 2


def test_known_results_are_in_its_model():
    rng = np.random.default_rng(0)
    earlier = bl.minimize(beam, budget=24, n_initial=24, rng=rng, **BEAM)
    r = bl.minimize(beam, budget=10, known=earlier, rng=rng, **BEAM)
    assert r.fun == pytest.approx(LEAST, rel=0.05)


def test_it_keeps_cheap_constraints_and_uses_them():
    def limited(x):
        return np.sum(1 / x), [x[0] * x[1] - 1]

    total = LinearConstraint([1, 1, 1, 1], 6, 6)
    r = bl.minimize(limited, [(0.1, 5)] * 4, 40, n_constraints=1, constraints=total, rng=0)
    assert r.tree["evaluations"]["x"].sum("parameter").to_numpy() == pytest.approx(6)
    assert share(r) > 0
    assert r.fun == pytest.approx(3, rel=0.01)


def test_of_many_points_it_keeps_the_best_and_an_even_spread():
    rng = np.random.default_rng(0)
    archive = Archive(Space(SQUARE, 3))
    points = np.vstack([rng.random((300, 2)), 0.5 + 0.01 * rng.random((3000, 2))])
    archive.add(points, np.square(points - 0.5).sum(axis=1, keepdims=True))
    chosen = training.Training(archive)
    chosen.update()
    assert chosen.rows[0] == archive.best_row
    assert len(chosen.rows) <= training.MAX_POINTS
    assert np.linalg.norm(points[:, None] - points[chosen.rows], axis=2).min(axis=1).max() < 0.12


@pytest.mark.slow
def test_it_finds_the_material_under_noise_that_seeds_do_not_cancel():
    def measured(p, seed):
        rng = np.random.default_rng([seed, int(1e9 * p["b"] * p["h"] * p["k"])])
        return {name: value * rng.normal(1, 0.02) for name, value in beam(p).items()}

    runs = [bl.minimize(measured, budget=160, noisy=True, rng=seed, **BEAM) for seed in range(6)]
    assert all(share(r) > 0.1 for r in runs)
    assert sum(r.params["material"] == "alloy" for r in runs) >= 5
    assert np.median([beam(r.params)["mass"] for r in runs]) < 1.15 * LEAST


def test_a_named_limit_is_followed_where_the_objective_is_nan():
    def only_inside(p):
        size = p["a"] ** 2 + p["b"] ** 2
        return {"cost": np.nan if size > 1 else p["a"] + p["b"], "size": size}

    bounds = {"a": (-30, 50), "b": (-50, 30)}
    r = bl.minimize(only_inside, bounds, 50, objective="cost", constraints=["size <= 1"], rng=0)
    assert r.fun == pytest.approx(-np.sqrt(2), abs=0.01)


def test_an_asynchronous_run_keeps_its_workers_busy_whichever_finishes_first(rng):
    order = np.random.default_rng(rng)
    optimizer = bl.Optimizer(budget=48, batch_size=4, asynchronous=True, rng=rng, **BEAM)
    running = []
    busy = []
    while running := running + optimizer.ask():
        busy.append(len(running))
        trial = running.pop(order.integers(len(running)))
        optimizer.tell(trial, beam(trial.params))
    r = optimizer.result()
    assert np.mean(busy[12:-3]) > 3.8
    assert share(r) > 0.3
    assert r.fun == pytest.approx(LEAST, rel=0.03)
