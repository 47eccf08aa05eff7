"""The search for a front and its claims, against fronts that are known in closed form."""

from itertools import product

import moocore
import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.inference.front import model
from bayes_lookahead.search.observed.front import methods

BOTH = {"a": "min", "b": "min"}
ALONG = np.linspace(0, 1, 4001)
CUBE = [(0, 1)] * 3
#: The second objective on the true front, as a function of the first.
SHAPES = {
    "convex": lambda a: (1 - a) ** 2,
    "concave": lambda a: 1 - a**2,
    "in pieces": lambda a: 1 - a + 0.12 * np.sin(5 * np.pi * a),
}


def shaped(shape):
    """Its best designs lie on a slanting line through the cube."""

    def fun(x):
        off = np.square(x[1:] - [0.3 + 0.4 * x[0], 0.6]).sum()
        return {"a": x[0], "b": SHAPES[shape](x[0]) + off, "off": off}

    return fun


def epsilon(r, shape):
    true = moocore.filter_dominated(np.c_[ALONG, SHAPES[shape](ALONG)])
    return moocore.epsilon_additive(r.fun, true)


@pytest.fixture(scope="module")
def run():
    return bl.pareto(shaped("convex"), CUBE, 60, BOTH, rng=0)


def test_the_front_has_every_evaluation_that_none_dominates(run):
    table = run.to_dataframe()[["a", "b"]].to_numpy()
    expected = {tuple(y) for y in table if not ((table <= y).all(1) & (table < y).any(1)).any()}
    assert list(map(tuple, run.front[["a", "b"]].to_numpy())) == sorted(expected)
    assert list(run.front) == ["x0", "x1", "x2", "a", "b", "off"]
    assert run.nfev == 60


@pytest.mark.parametrize("shape", [pytest.param(name, marks=pytest.mark.slow) for name in SHAPES])
def test_it_finds_both_ends_and_all_between(shape):
    found = [epsilon(bl.pareto(shaped(shape), CUBE, 120, BOTH, rng=k), shape) for k in range(3)]
    assert np.median(found) < 0.02  # 25 points on the front, evenly spaced, would have 0.02.


def test_a_small_budget_gives_the_shape_of_the_front(run):
    assert epsilon(run, "convex") < 0.05


def test_a_claim_is_a_count_over_the_stored_draws(run):
    for share in 0.01, 0.03, 0.2:
        tolerance = {name: share * extent for name, extent in run.extent.items()}
        assert run.p_within(tolerance) == np.mean(run.draws["epsilon"] <= share)
    assert run.p_within(run.epsilon(0.5)) == pytest.approx(0.5, abs=0.001)


def test_a_claim_allows_for_the_gaps_and_for_unfound_pieces(run):
    steps = np.abs(np.diff(run.fun, axis=0))
    gap = np.median(steps.prod(axis=1) / steps.sum(axis=1))
    assert run.p_within({"a": gap / 2, "b": gap / 2}) == 0
    assert 0.5 < run.p_within({"a": 0.1, "b": 0.1}) < 1
    assert run.p_within({"a": 0.1, "b": 0}) < run.p_within({"a": 0.1, "b": 0.1})


def test_units_and_directions_change_nothing():
    def turned(x):
        a, b, _ = shaped("concave")(x).values()
        return {"a": -1024 * a, "b": b / 64}

    plain = bl.pareto(shaped("concave"), CUBE, 16, BOTH, rng=1)
    other = bl.pareto(turned, CUBE, 16, {"a": "max", "b": "min"}, rng=1)
    assert other.x[::-1] == pytest.approx(plain.x)
    assert other.p_within({"a": 256, "b": 1 / 256}) == plain.p_within({"a": 0.25, "b": 0.25}) > 0


def test_limits_on_the_objectives_say_which_part_is_searched():
    r = bl.pareto(shaped("convex"), CUBE, 45, BOTH, constraints=["a <= 0.6", "b <= 0.4"], rng=0)
    assert r.fun.min(axis=0) == pytest.approx([1 - 0.4**0.5, 0.16], abs=0.02)
    assert (r.fun <= [0.6, 0.4]).all()
    assert len(r.front) > 10


def test_a_region_of_failures_beside_the_front_takes_little_of_the_budget():
    def fun(x):
        return np.nan if x[0] < 0.25 else {"a": x[0] + x[1], "b": 1 / (1 + x[0] + 2 * x[1])}

    runs = [bl.pareto(fun, [(0, 1)] * 2, 30, BOTH, rng=seed) for seed in range(2)]
    assert sum(r.nfail for r in runs) < 20
    assert max(r.fun[0, 0] for r in runs) < 0.35


def test_a_space_that_is_evaluated_whole_has_a_certain_front():
    def fun(p):
        return {"a": p["n"] + p["k"], "b": (5 - p["n"]) ** 2 + (p["k"] - 2) ** 2}

    bounds = {"n": bl.Parameter(0, 5, integer=True), "k": bl.Choice([1, 2, 4])}
    every = [[*fun({"n": n, "k": k}).values()] for n, k in product(range(6), [1, 2, 4])]
    r = bl.pareto(fun, bounds, 100, BOTH, rng=0)
    assert r.fun.tolist() == sorted(moocore.filter_dominated(np.array(every)).tolist())
    assert r.nfev <= 19
    assert r.p_within({"a": 0, "b": 0}) == r.choose("a", "b <= 5").p_within(0) == 1


def test_objectives_that_do_not_conflict_give_their_common_optimum():
    def fun(x):
        return {"a": x @ x, "b": np.exp(x @ x)}

    r = bl.pareto(fun, [(-1, 2)] * 2, 40, BOTH, rng=0)
    assert len(r.front) == 1
    assert r.fun[0, 0] < 1e-3


@pytest.mark.slow
def test_every_kind_of_parameter_takes_part():
    def fun(p):
        assert ("plies" in p) == (p["material"] == "composite")
        assert p["size"] + p["ribs"] <= 12 + 1e-9
        stiffness = {"steel": 3, "composite": p.get("plies", 0) / 4}[p["material"]]
        aligned = 2 + np.cos(np.radians(p["angle"] - 355))
        density = {"steel": 4, "composite": 1}[p["material"]]
        sag = 1 / (stiffness * aligned * p["size"] * (1 + p["ribs"]))
        return {"a": density * (p["size"] + p["ribs"]), "b": np.log(sag)}

    bounds = {
        "size": bl.Parameter(1, 10, log=True),
        "ribs": bl.Parameter(0, 6, integer=True),
        "angle": bl.Parameter(0, 360, periodic=True),
        "material": bl.Choice(["steel", "composite"]),
        "plies": bl.Parameter(1, 6, when={"material": "composite"}),
    }
    for seed in range(2):
        r = bl.pareto(fun, bounds, 130, BOTH, constraints="size + ribs <= 12", rng=seed)
        assert r.front["material"].iloc[[0, -1]].tolist() == ["composite", "steel"]
        assert r.fun.min(axis=0) == pytest.approx([1, -np.log(3 * 3 * 42)], abs=0.05)
        assert "internal error" not in r.message


@pytest.mark.slow
def test_stops_are_right_and_come_after_uniform_starts():
    tolerance = {"a": 0.03, "b": 0.03}
    wrong = 0
    for seed, shape in enumerate(2 * list(SHAPES)):
        r = bl.pareto(shaped(shape), CUBE, 900, BOTH, confidence=0.9, tolerance=tolerance, rng=seed)
        assert "Reached the wanted confidence" in r.message
        assert r.p_within(tolerance) >= 0.9
        assert r.tree["result"].attrs["followed"] >= 16
        wrong += epsilon(r, shape) > 0.03
    assert wrong <= 1


def test_ocba_gives_the_most_to_the_stretch_that_can_move_the_most(run):
    decisions = run.tree["decisions"]
    for overlap, share in zip(decisions["overlap"].values, decisions["share"].values, strict=True):
        assert np.nansum(share) == pytest.approx(1)
        assert share[np.nanargmax(overlap)] == np.nanmax(share)
    assert (decisions["share"].max("stretch") > 2 * decisions["share"].min("stretch")).any()


@pytest.mark.parametrize("best", methods.METHODS)
def test_the_method_that_gains_the_most_gets_the_most_and_no_other_is_shut_out(best):
    record = methods.TrackRecord(2, 2, np.random.default_rng(0))
    spent = dict.fromkeys(methods.METHODS, 0)
    while (age := 50 + sum(spent.values())) < 600:
        method = record.choose(age)
        count = 10 if method == methods.DESCENT else 1
        record.charge(method, count)
        record.note(method, age + count, count, count * (5 if method == best else 1) / age**2)
        spent[method] += count
    assert spent[best] > 0.6 * 550
    assert min(spent.values()) >= 10


def test_a_chosen_design_has_the_claims_of_its_own_problem(run):
    for level in 0.1, 0.3, 0.7:
        best = run.choose("a", f"b <= {level}")
        assert isinstance(best, bl.Result)
        assert best.fun == run.front["a"][run.front["b"] <= level].min()
        assert best.outputs == shaped("convex")(best.x)
        assert best.nfev == run.nfev
        low, high = best.minimum_interval(0.98)
        assert low <= 1 - level**0.5 <= high + 1e-3
        assert np.ptp(best.minimum_interval(0.5)) < 0.05


def test_a_limit_on_an_objective_may_be_written_in_other_terms(run):
    plain = run.choose("b", "a <= 0.5").minimum_interval()
    assert run.choose("b", "10 - 2 * x0 >= 9").minimum_interval() == pytest.approx(plain)


def test_a_limit_on_another_output_widens_the_interval_of_a_choice(run):
    best = run.choose("b", "x0 + x1 <= 1")  # On the front, x0 is then at most 0.5.
    low, high = best.minimum_interval()
    assert best.x[:2].sum() <= 1
    assert low < 0.1 < 0.2 < high
    assert "off the front" in best.message


def test_the_optimum_of_a_count_is_a_count_and_not_below_its_floor():
    def fun(x):
        return {"a": x[0] + x[1], "b": max(round(12 - 20 * x[0] - x[1]), 0)}

    r = bl.pareto(fun, [(0, 1)] * 2, 30, BOTH, n_initial=20, rng=0)
    assert r.choose("b").minimum_interval(0.5) == (0, 0)
    drawn = r.choose("b", "a <= 0.3").tree["result"]["minimum"].to_numpy()
    assert (drawn == drawn.round()).all()
    assert np.ptp(drawn) > 0


@pytest.mark.slow
def test_a_regime_of_which_the_rest_gives_no_hint_is_mostly_found():
    def fun(x):
        saving = 0.6 * (x[1] > 0.6) * (x[2] > 0.6)
        return {"a": x[0] + 0.1 * (x[1] + x[2]), "b": (2 - x[0]) * (1 - saving)}

    runs = [bl.pareto(fun, CUBE, 55, BOTH, n_initial=3, rng=seed) for seed in range(6)]
    assert sum(r.fun[:, 1].min() < 0.9 for r in runs) >= 5  # Three uniform points find it in 41%.


def test_a_choice_that_no_design_meets_says_so(run):
    best = run.choose("a", "b <= -1")
    assert not best.success
    assert "No feasible point" in best.message
    assert "run minimize" in best.message


def test_an_infinite_tolerance_leaves_its_objective_out(run):
    assert run.p_within({"a": 0.1, "b": 0.1}) < run.p_within({"a": 0.1, "b": np.inf}) < 1
    assert run.p_within({"a": np.inf, "b": np.inf}) == 1


def test_a_run_that_is_sure_but_could_not_stop_says_why():
    wanted = {"confidence": 0.5, "tolerance": {"a": 5, "b": 5}}
    r = bl.pareto(shaped("convex"), CUBE, 20, BOTH, rng=0, **wanted)
    assert r.nfev == 20
    assert "had yet to test that" in r.message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["c"], "one of a and b"),
        (["a + b"], "minimize with this front as known"),
        (["a", "b"], "must be a comparison"),
        (["a", "of <= 1"], "Did you mean 'off'"),
    ],
)
def test_a_bad_choice_names_the_cause(run, arguments, words):
    with pytest.raises(ValueError, match=words):
        run.choose(*arguments)


@pytest.mark.parametrize(
    ("objectives", "options", "words"),
    [
        ({"a": "min"}, {}, "For one, use minimize"),
        (dict.fromkeys("abcde", "min"), {}, "at most 4"),
        (["a", "b"], {}, "its direction"),
        ({"a": "min", "b": "low"}, {}, "direction of b"),
        ({"a": "min", "of": "min"}, {}, "Did you mean 'off'"),
        (BOTH, {"maximize": True}, "each objective its direction"),
        (BOTH, {"confidence": 0.9}, "confidence and tolerance together"),
        (BOTH, {"confidence": 0.9, "tolerance": 0.1}, "a number for each objective"),
        (BOTH, {"confidence": 0.9, "tolerance": {"a": 0.1}}, "lacks b"),
        (BOTH, {"confidence": 0.9, "tolerance": {"a": 0.1, "b": 0}}, "above 0"),
    ],
)
def test_bad_arguments_name_the_cause(objectives, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        bl.pareto(shaped("convex"), CUBE, 20, objectives, **options)


@pytest.mark.slow
def test_the_constants_suit_the_search_on_problems_that_they_were_not_learnt_on():
    from benchmarks.audit import front_models
    from benchmarks.fronts import learn

    looks = []
    for seed, kind in enumerate(front_models.DESIGNED_ON):
        problem, designs, _ = kind(np.random.default_rng([38, seed]))
        looks += learn.watch(problem, problem.evaluate(designs)[0], seed, learn.STAGES[:5])
    looks = learn.stacked(looks)
    claimed = learn.claims(looks, model.shipped())
    right = looks.epsilon[:, None] <= learn.TOLERANCES
    assert abs(claimed.mean() - right.mean()) < 0.1
    assert np.mean(~right & (claimed >= 0.9)) < 0.04
    assert np.mean(right & (claimed <= 0.1)) < 0.04
