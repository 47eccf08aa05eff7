"""Periodic and conditional parameters in formulas, constraints, known values and files."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.evaluation.named import with_formulas
from bayes_lookahead.formulas import Formula
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.space import Space

WALL = {
    "layers": bl.Choice([1, 2]),
    "a": (0, 10),
    "b": bl.Parameter(0, 10, when={"layers": 2}),
}
BOOM = {
    "material": bl.Choice(["steel", "composite"]),
    "fibre": bl.Parameter(0, 60, when={"material": "composite"}),
    "weave": bl.Choice(["plain", "twill"], when={"material": "composite"}),
    "roll": bl.Parameter(0, 360, periodic=True),
}


def mass(p):
    own = 0.5 if p["material"] == "steel" else (p["fibre"] / 30 - 0.5) ** 2 + (p["weave"] < "t")
    return own + 1 - np.cos(np.radians(p["roll"] + 2))


@pytest.mark.parametrize(
    ("text", "value"),
    [("a + 2 * b", 3), ("sqrt(b) - a", -3), ("max(b, -a)", -3), ("a * b", None), ("b - 5", None)],
)
def test_a_term_with_an_absent_parameter_is_left_out(text, value):
    assert Formula(text)({"a": 3, "b": None}) == value


@pytest.mark.parametrize(
    ("constraint", "allowed"),
    [
        ("a + b <= 5", [True, False, False, False]),
        (LinearConstraint([[0, 1, 1]], ub=5), [True, False, False, False]),
        (NonlinearConstraint(lambda x: np.nansum(x[1:]), 0, 5), [True, False, False, False]),
        ("b >= a", [True, True, True, False]),
        (LinearConstraint([[0, -1, 1]], lb=0), [True, True, True, False]),
        (NonlinearConstraint(lambda x: x[2] - x[1], 0, np.inf), [True, True, True, False]),
        ("b - 6 == 0", [True, True, True, False]),
        (LinearConstraint([[0, 0, 1]], 6, 6), [True, True, True, False]),
    ],
)
def test_a_constraint_drops_absent_terms_and_needs_both_sides(constraint, allowed):
    options, _ = with_formulas(WALL, SearchOptions(constraints=[constraint]))
    space = Space(WALL, 3, options.constraints)
    x = space.canonical(np.array([[0, 3, 0], [0, 8, 0], [1, 3, 6], [1, 8, 1]], dtype=float))
    assert space.allows(x).tolist() == allowed


def test_a_constraint_that_does_not_apply_has_no_value_at_the_answer():
    r = bl.minimize(lambda p: p["layers"], WALL, 1, x0=[1, 3, None], constraints="b >= 5")
    assert r.tree["result"]["cheap_value"].isnull().all()


def test_a_constraint_that_rules_an_option_out_gets_a_warning():
    with pytest.warns(UserWarning, match="every design in which b is absent"):
        bl.Optimizer(WALL, 10, constraints="b - a >= 1")


@pytest.mark.slow
def test_formulas_of_outputs_and_absent_parameters():
    r = bl.minimize(
        lambda p: {"loss": (p["a"] - 4) ** 2 + 1},
        WALL,
        60,
        objective="loss + b + 1",
        constraints=["loss <= b", "a + b <= 3"],
        rng=0,
    )
    assert (r.params, r.fun) == ({"layers": 1, "a": pytest.approx(3)}, pytest.approx(3))


def test_the_published_method_refuses_conditions():
    with pytest.raises(ValueError, match="cannot take one with when"):
        bl.Optimizer(WALL, 100, refine=False)


def test_reading_an_absent_parameter_is_explained():
    with pytest.raises(bl.ObjectiveError, match="b exists only where layers is 2"):
        bl.minimize(lambda p: p["a"] + p["b"], WALL, 20, x0={"layers": 1, "a": 0})


def test_a_vectorized_objective_gets_nan():
    def fun(p):
        assert p["b"].dtype == float
        assert (np.isnan(p["b"]) == (p["layers"] == 1)).all()
        return p["a"] - np.nan_to_num(p["b"])

    assert bl.minimize(fun, WALL, 40, vectorized=True, rng=0).x == pytest.approx([2, 0, 10])


def test_known_values_wrap_and_need_no_absent_parameter():
    rows = [
        ("steel", None, None, 360, 1.0),
        ("steel", 99, "twill", 0, 1.0),
        ("composite", 20, "twill", -90, 0.5),
    ]
    table = pd.DataFrame(rows, columns=[*BOOM, "value"])
    r = bl.Optimizer(BOOM, 10, known=table).result()
    assert r.params == {"material": "composite", "fibre": 20, "weave": "twill", "roll": 270}
    assert len(np.unique(r.tree["known"]["x"], axis=0)) == 2
    steel = bl.Optimizer(BOOM, 10, known=table[:2].drop(columns=["fibre", "weave"])).result()
    assert steel.params == {"material": "steel", "roll": 0}
    with pytest.raises(ValueError, match="row 3 has no number for fibre"):
        bl.Optimizer(BOOM, 10, known=table.assign(fibre=np.nan))


def test_a_run_with_fewer_options_is_known_to_one_with_more(tmp_path):
    first = bl.minimize(mass, {"material": bl.Choice(["steel"]), "roll": (-90, 90)}, 20, rng=0)
    r = bl.minimize(mass, BOOM, 20, known=first, rng=0)
    assert r.tree["known"]["usable"].sum() == 20
    for known in (r, r.to_csv(tmp_path / "run.csv")):
        again = bl.Optimizer(BOOM, 10, known=known).result().tree["known"]
        assert np.array_equal(again["x"][-20:], r.tree["evaluations"]["x"])


PROBLEM = """
command = ["sh", "-c", 'cat > seen; echo {a} {b:.2f} {total} {half} >> seen; echo 1']
x0 = { layers = 1, a = 370 }
objective = "a + b"

[parameters]
layers = { low = 1, high = 2, integer = true }
a = { low = 0, high = 360, periodic = true }
b = { low = 2, high = 8, when = { layers = 2 } }

[derived]
total = "a + b + 0 * layers"
half = "b / 2"
"""


def test_a_placeholder_has_a_stand_in_and_json_leaves_it_out(cli, tmp_path):
    (tmp_path / "wall.toml").write_text(PROBLEM)
    outcome = cli("check wall.toml --json")
    assert (outcome.code, json.loads(outcome.out)["fun"]) == (0, 10)
    sent, words = (tmp_path / "seen").read_text().splitlines()
    assert json.loads(sent) == {"layers": 1, "a": 10, "total": 10}
    assert words == "10.0 5.00 10.0 2.5"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("{ layers = 2 }", '"layers == 2"', "when of b must be a table"),
        ("{ layers = 2 }", "{ layer = 2 }", "Did you mean 'layers'"),
        ("{ layers = 2 }", "{ layers = [2, 3] }", "layers = 3, but layers is one of 1, 2"),
        ("periodic = true", "periodic = 360", "periodic of a must be true or false"),
        ("periodic = true", "cyclic = true", "Did you mean 'periodic'"),
    ],
)
def test_a_problem_file_with_a_slip_is_refused(old, new, message, cli, tmp_path):
    (tmp_path / "wall.toml").write_text(PROBLEM.replace(old, new))
    outcome = cli("check wall.toml")
    assert outcome.code == 2
    assert message in outcome.err
