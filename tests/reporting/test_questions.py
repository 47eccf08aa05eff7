"""The answers at the head of the report, against functions whose truth is known."""

import html
import re

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.reporting import budget_forecast, limits, ranking, sensitivity, style, text
from bayes_lookahead.reporting.observed import view_of
from bayes_lookahead.reporting.tolerance import tolerance_of
from tests.support import SQUARE, assert_same_run, bowl, noisy_bowl, rugged


def run(*arguments, **options):
    return bl.minimize(*arguments, **{"rng": 0, **options})


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gain_over_the_start_is_in_the_users_units(sign):
    r = run(lambda x: sign * (6 + bowl(x)), SQUARE, 100, x0=[[0, 0], [0, -0.5]], maximize=sign < 0)
    [said] = view_of(r).what_to_use().sentences
    how = "lower" if sign > 0 else "higher"
    assert said == f"That is 4 (40%) {how} than your starting point, which has {10 * sign}."


def test_the_forecast_is_a_count_and_follows_the_run():
    solved, starved = run(bowl, SQUARE, 1000), run(rugged, [(-3, 3)] * 10, 60)
    assert [view_of(r).more_budget().headline for r in (solved, starved)] == [
        "Unlikely",
        "Probably",
    ]
    said, gains = budget_forecast.forecast(starved, 0.3), starved.tree["result"]["gain"]
    assert said.chance == (gains > 0.3).mean()
    assert (gains <= starved.fun - starved.tree["result"]["minimum"] + 1e-9).all()


@pytest.mark.parametrize("weights", [[100, 1, 0], np.logspace(0, -2, 20)])
def test_each_parameters_room_is_that_of_the_true_function(weights):
    def fun(x):
        return (x - 1) ** 2 @ weights + 0.5 * (x[0] - 1) * (x[1] - 1)

    r = run(fun, [(-3, 4)] * len(weights), 150 * len(weights))
    found = sensitivity.sensitivity_ranges(r)
    reach = np.sqrt(found.tolerance / np.maximum(weights, 1e-99))
    expected = np.clip(r.x + [[-1], [1]] * reach, -3, 4)
    known = np.isfinite(ends := sensitivity.ranges(r, found))
    assert r.no_effect == [f"x{d}" for d, weight in enumerate(weights) if not weight]
    assert (ends - r.x)[known] == pytest.approx((expected - r.x)[known], rel=0.3)
    assert known[:, np.array(weights) > 0].mean() > 0.9


def test_too_few_or_too_rough_evaluations_cannot_tell():
    def static(x):
        return np.sin(1e6 * x @ [1, 2, 3])

    for r in (run(bowl, [(-3, 3)] * 5, 9), run(static, [(-3, 3)] * 3, 200, refine=False)):
        assert ranking.what_matters(r, sensitivity.sensitivity_ranges(r)).headline == "Cannot tell"


def test_bounds_constraints_and_failures_are_located():
    def fun(p):
        return (np.nan if p["n"] < 3 else p["a"] - p["b"] + abs(p["n"] - 6)), [
            p["b"] - 1,
            p["a"] - 9,
        ]

    bounds = {"a": (0, 1), "b": (0, 2), "n": bl.Parameter(1, 9, integer=True)}
    r = run(fun, bounds, 200, n_constraints=2, constraints=LinearConstraint([[1, 2, 0]], ub=4))
    assert limits.near_bounds(r) == [("a", "lower", 0, True)]
    standings = {row.text: row.state for row in limits.standings(r)}
    assert standings == {"a + 2·b ≤ 4": "clear", "g1 ≤ 0": "at its limit", "g2 ≤ 0": "clear"}
    highest = r.to_dataframe().query("failed")["n"].max()
    assert limits.failing_region(r) == (f"n ≤ {highest}", r.nfail, r.nfail)


def test_a_limit_that_is_near_is_named_with_its_distance():
    r = run(
        lambda x: (x[0] - 1.484) ** 2, [(0, 9)], 60, constraints=LinearConstraint([[1]], ub=1.5)
    )
    said = limits.what_limits(r)
    assert said.headline == "Nearly"
    assert said.sentences[0] == "x0 is 1.484, which is 0.016 (1.1%) below its limit of 1.5."


@pytest.mark.parametrize(("least", "weight", "expected"), [(30, 10, 0.3), (-2000, 1e3, 20)])
def test_the_tolerance_is_a_hundredth_of_the_value_and_can_be_set(least, weight, expected):
    r = run(lambda x: least + weight * bowl(x), SQUARE, 60)
    assert sensitivity.sensitivity_ranges(r).tolerance == tolerance_of(r) == expected
    assert sensitivity.sensitivity_ranges(r, 7.0).tolerance == tolerance_of(r, 7.0) == 7


@pytest.mark.parametrize(("least", "scales"), [(0, 1e-4), (1e6, 0.1)])
def test_the_tolerance_suits_a_value_of_zero_and_a_large_offset(least, scales):
    r = run(lambda x: least + bowl(x), SQUARE, 60)
    assert tolerance_of(r) == float(f"{scales * r.objective_scale:.0e}")


def test_numbers_can_be_read_aloud():
    assert [text.number(v, 2) for v in (220.4, 3.84, 1.2e-7, 12345.0)] == [
        "220",
        "3.8",
        "1.2e-07",
        "12000",
    ]
    name = "thickness_of_the_upper_flange_near_the_support_in_mm"
    assert style.label(name).replace("\n", "") == name != style.label(name)


def test_a_run_unlike_those_that_were_calibrated_says_so():
    assert run(bowl, SQUARE, 400).observed.findings() == []
    large = run(bowl, [(-3, 3)] * 100, 300)
    assert "100 parameters" in large.observed.findings()[0].sentence
    assert max(map(len, repr(bl.Result(large.tree)).splitlines())) <= 100
    whole = run(bowl, [bl.Parameter(-99, 99, integer=True)] * 2, 100)
    assert "integers" in whole.observed.findings()[0].sentence


def test_a_warning_reaches_the_summary_and_the_page_and_a_caution_only_the_page(tmp_path):
    with pytest.warns(UserWarning, match="Every value"):
        r = run(lambda x: 1.0, SQUARE, 20)
    page = r.report(tmp_path / "page.html", diagnostics=False).read_text()
    found = r.observed.findings()
    assert {severity for severity, _ in found} == {"warning", "caution"}
    for severity, sentence in found:
        assert f'<li class="{severity}">{sentence}</li>' in page
        assert (sentence in " ".join(repr(r).split())) == (severity == "warning")


DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 6)
CONDITIONAL = {
    "a": bl.Choice([1, 2]),
    "b": bl.Choice([3, 4], when={"a": 2}),
    "turn": bl.Parameter(0, 360, step=5, periodic=True, when={"a": [1]}),
}
MIXED = {"it's": bl.Choice([1, None, "a"]), "n": bl.Parameter(1, 50, log=True, integer=True)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fun", "bounds", "options"),
    [
        (rugged, SQUARE, {"x0": [1, 1], "constraints": [DISC, LinearConstraint([[1, 1]], 0)]}),
        (rugged, SQUARE, {"refine": False, "priors": bl.Priors(2, gap_scale=3), "intervals": 4}),
        (lambda p: sum(map(hash, p.values())) % 7, CONDITIONAL, {}),
        (noisy_bowl, SQUARE, {"noisy": True, "maximize": True}),
        (lambda p: p["n"] % 7 + len(str(p["it's"])), MIXED, {"x0": {"n": 3, "it's": None}}),
    ],
)
def test_the_recipe_repeats_the_run_when_pasted(fun, bounds, options, tmp_path):
    r = bl.minimize(fun, bounds, 60, **options)
    page = bl.load(r.save(tmp_path / "run.nc")).report(tmp_path / "page.html", diagnostics=False)
    names = {"fun": fun, "constraint_1": DISC.fun}
    exec(html.unescape(re.search(r'(?s)id="recipe">(.*?)</pre>', page.read_text())[1]), names)
    assert_same_run(names["r"], r)
