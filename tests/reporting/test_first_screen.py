"""What the summary, the page's first screen and `by_option` say of a design with options."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from bayes_lookahead.checks import percent
from bayes_lookahead.cli.saved import as_data
from bayes_lookahead.reporting import limits, ranking, sensitivity, tables

#: Price and strength. No tie of foam holds the load, and none of glass can be simulated.
MATERIALS = {"steel": (3, 4), "oak": (1, 1), "foam": (0.1, 0.001), "glass": (np.nan, 1)}
BOUNDS = {"material": bl.Choice(MATERIALS), "area": (1, 20), "grain": (0, 45)}
TODAY = {"material": "oak", "area": 5, "grain": 10}


def tie(p):
    """The least cost is 6, in steel. The grain acts only in oak."""
    price, strength = MATERIALS[p["material"]]
    strength *= np.cos(np.radians(p["grain"])) if p["material"] == "oak" else 1
    return {"cost": price * p["area"], "stress": 8 / (strength * p["area"])}


def words(text):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", text)).split())


def first_screen(r, folder, **options):
    page = r.report(folder / "page.html", diagnostics=False, **options).read_text()
    return words(re.search('(?s)<section id="summary">.*?</section>', page)[0])


@pytest.fixture(scope="module")
def r():
    """The run also knows steel ties that differ in the grain alone, and one of each material."""
    known = pd.DataFrame(
        [TODAY | {"material": "steel", "grain": grain} for grain in (0, 20, 40)]
        + [TODAY | {"material": name, "area": 19} for name in MATERIALS]
    )
    known = known.join(pd.DataFrame(map(tie, known.to_dict("records")))).eval("value = cost")
    options = {"objective": "cost", "constraints": ["stress <= 1"], "x0": TODAY, "known": known}
    return bl.minimize(tie, BOUNDS, 100, rng=0, **options)


def test_the_summary_and_the_page_say_the_same(r, tmp_path):
    within = percent(r.p_within(0.06))
    more = percent((r.tree["result"]["gain"] > 0.06).mean().item())
    summary, page = " ".join(repr(r).split()), first_screen(r, tmp_path)
    for text in summary, page:
        assert re.search(r"cost = 6(\.0\d*)? ", text)
        assert "(20%) higher than your starting point, which has 5 but breaks a limit: " in text
        assert "stress = 1.62468 (at most 1)" in text
        assert "this cost is within 0.06 (1%) of the best possible" in text
        assert "grain has no effect on cost or any constraint with material = 'steel'" in text
        assert "no feasible design in" in text and "no value" not in text
    assert f"how sure {within} probability" in summary and f"{within} sure to within 0.06" in page
    assert f"more budget {more} probability" in summary and f"than 0.06 is {more}." in page
    assert summary.index("how sure") < summary.index(" box ")
    assert "matters least" not in page


def test_a_parameter_without_effect_gets_no_chance(r):
    assert r.no_effect == ["grain"]
    assert [bool(row["chance"]) for row in tables.parameters(r)] == [True, True, False]
    assert "grain" not in re.search("(?s)\nbox .*p_correct", repr(r))[0]


def test_each_option_has_its_best_design_and_its_share_of_the_draws(r, tmp_path):
    table = r.by_option.set_index("option")
    assert table["status"].to_dict() == {
        "steel": "best",
        "oak": "feasible",
        "foam": "none feasible",
        "glass": "all failed",
    }
    assert table.loc["steel", "value"] == r.fun
    oak = table.loc["oak", list(BOUNDS)].to_dict()
    assert tie(oak)["cost"] == table.loc["oak", "value"] and tie(oak)["stress"] <= 1
    assert table.loc[["foam", "glass"], ["value", "area"]].isna().all(axis=None)
    shares = r.draws["holds"].sel(dimension="material").mean("draw")
    assert table.loc[list(MATERIALS), "probability"].tolist() == shares.values.tolist()
    pd.testing.assert_frame_equal(bl.load(r.save(tmp_path / "run.nc")).by_option, r.by_option)
    data = json.loads(json.dumps(as_data(r, tmp_path)))
    assert (data["objective"], data["tolerance"], data["no_effect"]) == ("cost", 0.06, ["grain"])
    assert data["p_within"] == r.p_within(0.06)
    assert [row["option"] for row in data["by_option"]] == table.index.tolist()


def test_several_choices_with_maximize_and_options_that_were_never_tried():
    bounds = {"value": bl.Choice(range(30)), "b": bl.Choice([None, True]), "x": (0, 1)}
    r = bl.minimize(lambda p: p["value"] + p["x"], bounds, 6, maximize=True, rng=0)
    table, seen = r.by_option, r.to_dataframe()
    first = table[table["choice"] == "value"]
    assert (first["status"] == "never tried").sum() == 30 - seen["value"].nunique()
    assert first["value_"].dropna().tolist() == sorted(seen.groupby("value")["value_"].max())[::-1]
    assert set(table["option"][30:]) == {None, True}
    assert "22 more" in repr(r) and "never tried" in repr(r)


def test_every_parameter_is_shown_and_the_users_tolerance_counts():
    r = bl.minimize(np.sum, [(0, 1)] * 25, 5, rng=0, confidence=0.9, tolerance=0.125)
    assert all(f"x{d} = " in repr(r) for d in range(25))
    assert "this value is within 0.125" in repr(r)
    assert r.by_option.empty and "options" not in repr(r)


def test_a_noisy_option_has_an_estimated_mean_and_never_a_lucky_value():
    def cost(p, seed):
        return {"a": 10, "b": 11, "c": 30}[p["way"]] + np.random.default_rng(seed).normal()

    r = bl.minimize(cost, {"way": bl.Choice(["a", "b", "c"])}, 90, noisy=True, rng=0)
    table = r.by_option
    assert table["option"].tolist() == ["a", "b", "c"]
    assert table["value"].tolist() == r.tree["finalists"]["mean"].values.tolist()
    assert table["value"][0] == r.fun > r.luckiest


@pytest.mark.parametrize("shift", [0, 3])
def test_in_a_fit_an_option_has_its_share_of_the_posterior(shift):
    """With a known sigma and parameters that enter alike, the odds are exp(-chi² / 2)."""
    observed = np.array([1.0, 2.0, 3.0])
    bend = np.array([1, -2, 1]) / np.sqrt(6)
    shapes = {"level": observed + bend, "bent": observed - np.sqrt(3) * bend + shift}
    bounds = {"shape": bl.Choice(shapes), "offset": (-9, 9)}
    r = bl.least_squares(
        lambda p: shapes[p["shape"]] + p["offset"], bounds, 100, observed=observed, sigma=1, rng=0
    )
    assert r.by_option["value"].tolist() == pytest.approx([1, 3], abs=1e-3)
    assert r.by_option["probability"][1] == pytest.approx(1 / (1 + np.e), abs=0.05)


@pytest.fixture(scope="module")
def rotor():
    """The best phase is 359, beside the seam, and the best rotor has no tab."""
    bounds = {
        "trim": bl.Choice(["none", "tab"]),
        "length": bl.Parameter(1, 5, when={"trim": "tab"}),
        "side": bl.Choice(["left", "right"], when={"trim": "tab"}),
        "phase": bl.Parameter(0, 360, periodic=True),
    }

    def shake(p):
        return 3 - np.cos(np.radians(p["phase"] - 359)) + p.get("length", 0)

    return bl.minimize(shake, bounds, 70, rng=0, x0={"trim": "none", "phase": 340})


def test_an_absent_parameter_gets_no_value_and_no_claim(rotor):
    assert rotor.params == {"trim": "none", "phase": pytest.approx(359, abs=0.1)}
    rows = {row["name"]: row for row in tables.parameters(rotor)}
    for name in "length", "side":
        assert (rows[name]["best"], rows[name]["chance"], rows[name]["note"]) == (
            "",
            "",
            "not used",
        )
    table = rotor.by_option.set_index("option")
    assert np.isnan(table.loc["none", "length"])
    assert table.loc[["left", "right"], "probability"].isna().all()
    assert table.loc[["left", "right"], "evaluations"].sum() == table.loc["tab", "evaluations"]
    assert "length" not in " ".join(
        ranking.what_matters(rotor, sensitivity.sensitivity_ranges(rotor)).sentences
    )


def test_a_periodic_parameter_has_no_bound_and_moves_across_the_seam(rotor):
    assert limits.near_bounds(rotor) == []
    found = sensitivity.sensitivity_ranges(rotor, 0.02)
    reach = np.degrees(np.arccos(1 - 0.02))
    assert sensitivity.ranges(rotor, found)[:, -1] == pytest.approx([359 - reach, reach - 1], abs=3)


@pytest.mark.slow
@pytest.mark.drawn
def test_the_page_of_such_parameters_is_drawn(rotor, tmp_path):
    assert "length not used" in first_screen(rotor, tmp_path)
