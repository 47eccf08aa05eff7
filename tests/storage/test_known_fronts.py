"""Earlier results for a front, and a front as earlier results."""

import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from tests.fronts import LIMITED, WANTED, WING, assert_front_of, wing

pytestmark = pytest.mark.filterwarnings("error")
FORMS = {
    "result": lambda r, folder: r,
    "saved": lambda r, folder: r.save(folder / "run.nc"),
    "checkpoint": lambda r, folder: folder / "run.jsonl",
    "table": lambda r, folder: r.to_dataframe(),
    "csv": lambda r, folder: r.to_csv(folder / "run.csv"),
}


def sampled(solve, folder, fun=wing, **options):
    """Return a run of uniform points, of which some have failed."""
    options = LIMITED | {"n_initial": 12, "checkpoint": folder / "run.jsonl"} | options
    return solve(lambda p: fun(p) if p["span"] > 0.9 else np.nan, WING, 12, **options), folder


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    folder = tmp_path_factory.mktemp("single")
    return sampled(bl.minimize, folder, objective="range / mass", maximize=True)


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    return sampled(bl.pareto, tmp_path_factory.mktemp("several"), objectives=WANTED)


def front_from(known, objectives=WANTED, **options):
    return bl.Optimizer.pareto(WING, 5, objectives, known=known, **LIMITED | options).result()


@pytest.mark.parametrize("form", FORMS)
def test_a_run_with_one_objective_serves_a_front(single, form):
    r = front_from(FORMS[form](*single))
    assert_front_of(r, single[0].to_dataframe())
    assert r.tree["known"]["failed"].sum() == single[0].nfail > 0


@pytest.mark.parametrize("form", FORMS)
def test_a_front_serves_a_run_with_one_objective(several, form):
    options = {"objective": "range", "maximize": True, "constraints": ["mass <= 9", "stress <= 1"]}
    r = bl.Optimizer(WING, 5, known=FORMS[form](*several), **options).result()
    assert r.fun == several[0].front.query("mass <= 9")["range"].max()


def test_a_front_serves_one_with_other_objectives_and_limits(several):
    table = several[0].to_dataframe().query("stress <= 0.5")
    r = front_from(several[0], {"range": "max", "mass": "max"}, constraints=["stress <= 0.5"])
    assert r.fun.max(axis=0).tolist() == table[["range", "mass"]].max().tolist()


def test_a_lab_table_needs_no_column_of_values():
    points = pd.DataFrame({"battery": [1, 2, 3, 4, 1.5], "span": [1, 1, 1, 2, 2.9]})
    table = points.join(pd.DataFrame(map(wing, points.to_dict("records"))))
    assert_front_of(front_from(table.rename(columns=str.upper)), points)
    table.loc[1, "range"] = np.nan
    assert front_from(table).front["battery"].tolist() == [1, 3]
    with pytest.raises(ValueError, match="no column for range"):
        front_from(table.drop(columns="range"))
    with pytest.raises(ValueError, match="no column for g1"):
        front_from(table.drop(columns="stress"))


def test_a_run_without_named_outputs_is_refused():
    with pytest.raises(ValueError, match="no output 'mass', which this front needs"):
        front_from(bl.minimize(lambda p: wing(p)["mass"], WING, 2), constraints=None)


def test_a_doubtful_table_is_checked_in_each_objective(several):
    table = several[0].front.assign(altitude=lambda t: t.index, range=lambda t: 2 * t["range"])
    with pytest.warns(UserWarning, match="altitude"), pytest.raises(ValueError, match="has range"):
        bl.pareto(wing, WING, 5, WANTED, known=table, **LIMITED)


def renamed(p):
    mass, reach, stress = wing(p).values()
    return {"error": mass, "value": reach, "g1": stress - 1, "failed": 1, "evaluation": 2}


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("fun", "objectives", "limit", "columns"),
    [
        (renamed, {"error": "min", "value": "max"}, "g1 <= failed - evaluation / 2", None),
        (wing, {"span": "min", "range": "max"}, "stress <= mass", ["range", "mass", "stress"]),
        (
            wing,
            {" -max(mass,   5)": "max", "range\t/ 2": "max"},
            "stress<=1",
            ["-max(mass, 5)", "range / 2", "mass", "range", "stress"],
        ),
    ],
)
def test_awkward_names_come_back_from_every_table(fun, objectives, limit, columns, tmp_path):
    r, _ = sampled(bl.pareto, tmp_path, fun, objectives=objectives, constraints=[limit])
    assert list(r.front) == [*WING, *(columns or renamed(r.front.iloc[0]))]
    assert len(r.front) > 1 and "span_" not in r.to_dataframe()
    r.front.to_csv(tmp_path / "front.csv")
    for known in (r.front, tmp_path / "front.csv", r.to_csv(tmp_path / "run.csv"), r):
        again = front_from(known, objectives, constraints=[limit])
        assert again.front[list(r.front)].equals(r.front)
    for name, values in zip(objectives, r.fun.T, strict=True):
        assert r.choose(name).fun == (min if objectives[name] == "min" else max)(values)


@pytest.mark.parametrize("form", ["result", "checkpoint"])
def test_a_front_passes_on_known_points_that_lack_the_output_of_a_limit(form, tmp_path):
    table = pd.DataFrame([{"battery": 0.5, "span": 1}, {"battery": 4, "span": 2}])
    table = table.join(pd.DataFrame(map(wing, table.to_dict("records"))))
    table["g1"] = table.pop("stress") - 1
    with pytest.warns(UserWarning, match="lacks stress"):
        first = FORMS[form](*sampled(bl.pareto, tmp_path, objectives=WANTED, known=table))

    def single(said, objective, **options):
        with pytest.warns(UserWarning) as caught:
            r = bl.Optimizer(WING, 5, objective=objective, known=first, rng=0, **options).result()
        assert any(said in str(one.message) for one in caught)
        return r

    lightest = single("lacks stress", "mass", constraints=["stress <= 1"])
    assert lightest.params == {"battery": 0.5, "span": 1}
    assert lightest.tree["known"]["feasible"][:2].values.tolist() == [True, False]
    for r in (
        single("left out 2 points", "stress"),
        single("left out 2 points", "mass", constraints=["stress <= 1", "range >= 1"]),
    ):
        assert r.tree["known"].sizes["point"] == 12
