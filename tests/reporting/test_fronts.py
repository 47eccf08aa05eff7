"""What the summary, the page and the plots say of a front."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from bayes_lookahead.checks import percent
from bayes_lookahead.inference.front.corners import beats
from bayes_lookahead.reporting import along
from bayes_lookahead.reporting.observed import view_of
from bayes_lookahead.reporting.recipe import recipe
from bayes_lookahead.reporting.summary import facts
from bayes_lookahead.result.front import build, knee
from tests.reporting.test_first_screen import words
from tests.support import CRAFT, CRAFT_OPTIONS, craft

BOTH = {"a": "min", "b": "min"}
WHOLE = {"n": bl.Parameter(1, 6, integer=True)}


def page_of(r, folder, **options):
    return words(r.report(folder / "page.html", diagnostics=False, **options).read_text())


def of_table(table, objectives=BOTH, **options):
    """The front of a finite space whose n-th point has the n-th row of values."""
    bounds = {"n": bl.Parameter(0, len(table) - 1, integer=True)}

    def fun(p):
        return dict(zip("abcd", table[p["n"]], strict=False))

    return bl.pareto(fun, bounds, 2 * len(table), objectives, rng=0, **options)


def test_the_summary_states_the_front_and_its_claims(front):
    rows = facts(front)
    table = front.front
    assert rows["front"].startswith(f"{len(table)} designs")
    low, high = map(float, re.search(r"range (\S+) to (\S+) \(max\)", rows["ranges"]).groups())
    assert (low, high) == pytest.approx((table["range"].min(), table["range"].max()), 1e-3)
    stated = re.search(r"by (\S+) in mass and (\S+) in range", rows["how sure"]).groups()
    tolerance = dict(zip(front.objectives, map(float, stated), strict=True))
    assert all(0.013 < tolerance[name] / front.extent[name] < 0.03 for name in tolerance)
    assert rows["how sure"].startswith(percent(front.p_within(tolerance)))
    assert f"{front.epsilon()['mass']:.2g} in mass" in rows["epsilon"]
    assert f"{front.knee['mass']:.5g}" in re.search("knee.*", rows["designs"])[0]
    assert max(map(len, repr(front).splitlines())) <= 100
    assert rows["how sure"] in words(front._repr_html_())


def test_the_gain_is_the_most_that_leaves_the_other_objective_no_worse(front):
    today = craft(CRAFT_OPTIONS["x0"])
    better = front.front.query(f"mass <= {today['mass']} and range >= {today['range']}")
    gains = today["mass"] - better["mass"].min(), better["range"].max() - today["range"]
    assert re.findall(r"by (\S+)", facts(front)["gain"]) == [f"{gain:.3g}" for gain in gains]


@pytest.mark.parametrize(
    ("start", "said"),
    [
        (1, "is on the front"),
        (2, "starting point's a by 2 (50%), or b by 4 (80%)."),
        (3, "breaks a limit: c = 9 (at most 5). No feasible design"),
        (4, "starting point failed"),
    ],
)
def test_each_standing_of_the_design_in_use(start, said):
    table = [(2, 3, 0), (3, 1, 0), (4, 5, 0), (0, 0, 9), (np.nan, 0, 0)]
    r = of_table(table, x0={"n": start}, constraints=["c <= 5"])
    assert said in facts(r)["gain"]
    assert facts(r)["how sure"].startswith("certain")
    assert "more budget" not in facts(r)


def test_each_of_several_designs_in_use_is_shown():
    r = of_table([(2, 3), (3, 1), (4, 5)], x0=[{"n": 1}, {"n": 2}])
    first, second = facts(r)["gain"].split("Your start 2:")
    assert "is on the front" in first
    assert "a by 2 (50%), or b by 4 (80%)" in second
    assert re.findall(r"your start \d +(\d) +(\d)", facts(r)["designs"]) == [("3", "1"), ("4", "5")]


def test_objectives_that_do_not_conflict(tmp_path):
    r = bl.pareto(lambda x: {"a": x[0], "b": 2 * x[0]}, [(1, 2)], 8, BOTH, rng=0)
    assert "have shown no conflict" in facts(r)["front"]
    assert "knee" not in page_of(r, tmp_path).partition("1. What is")[2]
    alone = of_table([(1, 1), (2, 2)], constraints=["a <= 1"])
    assert facts(alone)["front"] == "1 design, the only feasible one evaluated"


def test_a_run_without_a_feasible_point_names_the_nearest(tmp_path):
    r = of_table([(3, 1), (2, 2), (4, 0)], constraints=["a <= 1"])
    assert facts(r)["nearest"] == "n = 1"
    assert "n = 1. It breaks a limit: a = 2 (at most 1)." in page_of(r, tmp_path)
    failed = of_table([(np.nan, 1), (np.nan, 2)])
    assert list(facts(failed)) == ["no result"]
    assert "There is no result" in page_of(failed, tmp_path)


def test_a_noisy_run_claims_nothing(tmp_path):
    noise = np.random.default_rng(0)
    with pytest.raises(bl.ObjectiveError) as caught:
        bl.pareto(lambda x: {"a": x[0] + noise.normal(), "b": -x[0]}, [(0, 1)], 30, BOTH, rng=0)
    r = caught.value.result
    assert r.p_within({"a": 99, "b": 99}) == 0
    assert "%" not in repr(r)
    assert "needs exact values" in facts(r)["status"]
    assert "needs exact values" in page_of(r, tmp_path)


def test_after_an_internal_error_the_front_is_still_shown(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "_claims", lambda _: 1 / 0)
    with pytest.warns(RuntimeWarning, match="internal error"):
        r = of_table([(0, 9), (1, 1), (9, 0)])
    assert r.knee["n"] == 1
    assert facts(r)["how sure"].startswith("unknown")
    assert "knee 1 1 n = 1" in page_of(r, tmp_path)


def test_the_knee_is_farthest_from_the_chord_or_else_in_the_middle():
    t = np.linspace(0, 1, 101)
    # On b = (1 - t)^3, the slope is that of the chord at t = 1 - 3^-1/2.
    assert t[knee.knee(np.column_stack([t, (1 - t) ** 3]))] == pytest.approx(0.42)
    assert t[knee.knee(np.column_stack([t, 1 - t]))] == 0.5
    assert t[knee.knee(np.column_stack([t, np.sqrt(1 - t**2)]))] == pytest.approx(0.71)


def test_the_knee_ignores_units_and_keeps_whole_numbers():
    table = np.array([(0, 10), (1, 6), (3, 2), (7, 1), (10, 0)])
    r = of_table(table * [1e-3, -1e4], {"a": "min", "b": "max"})
    assert repr(r.knee["n"]) == "2"
    assert r.knee.name == 2


def test_the_band_is_a_count_over_the_draws(front):
    evidence, draws = front.model
    every = np.arange(len(evidence.gap))
    depths = draws.gaps(evidence, every) + draws.shifts(evidence, every)
    band = along.band(front)
    edge = band.corners - band.depths[1, :, None]
    inner = slice(1, -1)
    assert beats(edge, front.scaled)[inner] == pytest.approx(band.depths[1, inner])
    assert np.sort(band.depths[1]) == pytest.approx(np.sort(np.quantile(depths, 0.9, axis=1)))
    assert (np.diff(band.corners[:, 0]) >= 0).all()


def test_more_budget_helps_only_if_more_than_the_tolerance_is_left(front):
    tight, loose = ({name: share * e for name, e in front.extent.items()} for share in (1e-6, 9))
    assert view_of(front, tight).more_budget().headline == "Probably"
    assert view_of(front, loose).more_budget().headline == "Unlikely"
    evidence, draws = front.model
    now, then = (one.epsilons(evidence).max(axis=0) for one in (draws, front.observed.doubled()))
    whole = draws.piece.max(axis=0) == 0
    assert then[whole] == pytest.approx(now[whole] / 2)
    left = front.observed.doubled().piece.max(axis=0) > 0
    assert left[~whole].mean() == pytest.approx(0.5, abs=0.15)


def test_active_limits_and_options_are_those_of_the_designs():
    def fun(p):
        return {"a": p["n"], "b": 1 / p["n"] + (p["k"] == "v"), "c": 10 * p["n"]}

    bounds = WHOLE | {"k": bl.Choice(["u", "v"])}
    r = bl.pareto(fun, bounds, 20, BOTH, constraints=["c <= 40", "n**2 >= 4"], rng=0)
    active = {part.name: r.front["n"][part.rows].tolist() for part in along.active_limits(r)}
    assert sorted(active.values()) == [[2], [4]]
    assert active["c ≤ 40"] == [4]
    assert [(part.name, part.share) for part in along.options(r)["k"]] == [("'u'", 1), ("'v'", 0)]
    [low, high] = along.active_limits(of_table([(0, 2), (1, 1), (2, 0)]))
    assert (low.name, *low.rows) == ("n ≥ 0 (a bound)", 0)
    assert (high.name, *high.rows) == ("n ≤ 2 (a bound)", 2)


def test_the_page_takes_a_tolerance_and_its_choice_runs(front, tmp_path):
    tolerance = {"mass": 1.5, "range": 120}
    page = page_of(front, tmp_path, tolerance=tolerance)
    assert f"{percent(front.p_within(tolerance))} sure" in page
    assert "by 1.5 in mass and 120 in range" in page
    names = {"r": front}
    exec(re.search(r"best = r\.choose\(.*?\)", page)[0], names)
    assert names["best"].fun <= front.knee["mass"]
    with pytest.raises(ValueError, match="lacks range"):
        front.report(tmp_path / "page.html", tolerance={"mass": 1})


def test_the_recipe_repeats_the_front_and_a_choice_from_it():
    def fun(p):
        return {"a": p["x"], "b": p["x"] ** 2}

    options = {"constraints": ["a <= 1.9"], "confidence": 0.9, "tolerance": {"a": 0.1, "b": 0.1}}
    r = bl.pareto(fun, {"x": (1, 2)}, 7, {"a": "max", "b": "min"}, **options)
    best = r.choose("b", "a >= 1")
    names = {"fun": fun}
    exec(recipe(best), names)
    pd.testing.assert_frame_equal(names["r"].to_dataframe(), best.to_dataframe())
    assert names["r"].p_within(0.1) == best.p_within(0.1)


def test_a_choice_says_where_its_claims_come_from(front, tmp_path):
    best = bl.load(front.choose("mass", "range >= 300").save(tmp_path / "best.nc"))
    page = page_of(best, tmp_path)
    assert "from the draws of the whole front" in page
    assert [word for word in ("Weibull", "multistart", "calibrated") if word in page] == []
    left = percent(1 - best.p_within(view_of(best).tolerance))
    assert facts(best)["more budget"].startswith(left)


def test_the_plots_show_the_front_in_the_users_signs(front):
    [ax] = bl.plots.front(front).axes
    drawn = np.vstack([line.get_xydata() for line in ax.lines if line.get_marker() == "o"])
    assert sorted(drawn.tolist()) == front.fun.tolist()
    for plot in bl.plots.parallel, bl.plots.parameters, bl.plots.budget, bl.plots.decisions:
        assert any(ax.has_data() for ax in plot(front).axes)
    with pytest.raises(TypeError, match="takes a ParetoResult"):
        bl.plots.front(front.choose("mass"))
    with pytest.raises(TypeError, match="choose"):
        bl.plots.minimum(front)


def test_an_angle_is_drawn_in_one_piece_and_an_absent_parameter_not_at_all():
    bounds = {
        "angle": bl.Parameter(0, 360, step=20, periodic=True),
        "k": bl.Choice(["u", "v"]),
        "extra": bl.Parameter(0, 1, integer=True, when={"k": "v"}),
    }

    def fun(p):
        turned = (p["angle"] + 180) % 360 - 180
        loss = 99 * (p["k"] == "v")
        return {"a": abs(turned - 40) + loss, "b": abs(turned + 40) + loss}

    known = pd.DataFrame({"angle": [320, 340, 0, 20, 40], "k": "u"})
    known = known.join(pd.DataFrame(map(fun, known.to_dict("records"))))
    angle, _, extra = bl.plots.parameters(bl.pareto(fun, bounds, 3, BOTH, known=known, rng=0)).axes
    assert angle.lines[0].get_ydata().tolist() == [400, 380, 360, 340, 320]
    assert angle.yaxis.get_major_formatter()(380, 0) == "20"
    assert "not used" in extra.texts[0].get_text()


def test_four_objectives_have_a_panel_for_each_pair(tmp_path):
    objectives = {"mass": "min", "range": "max", "stress": "min", "span": "max"}
    r = bl.pareto(craft, CRAFT, 10, objectives, rng=0)
    assert sum(ax.has_data() for ax in bl.plots.front(r).axes) == 6
    assert "in stress and" in page_of(r, tmp_path)
