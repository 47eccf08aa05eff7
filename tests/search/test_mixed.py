"""Choices, grids and starting points."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import rosen

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, assert_counts, bowl, noisy_bowl, rugged

PRICES = {"=direct": 1.0, "007": 0.2, None: 3.0, True: 2.0, 2.5: 4.0}
BOUNDS = {"solver": bl.Choice(PRICES), "gap": bl.Parameter(0, 1, step=0.05), "rate": (-3, 3)}


def cost(p):
    return PRICES[p["solver"]] + (p["gap"] - 0.35) ** 2 + (p["rate"] - 2) ** 2


@pytest.mark.parametrize("refine", [True, False])
def test_each_option_is_an_interval_and_arrives_as_itself(refine):
    r = bl.minimize(fun := Counted(cost), BOUNDS, 400, rng=0, refine=refine)
    assert {repr(call[0]) for call in fun.calls} == set(map(repr, PRICES))
    assert max(len(repr(call[1])) for call in fun.calls) == 4
    assert r.params["solver"] == "007"
    assert r.box[0].tolist() == ["007", "007"]
    assert r.p_interval.sel(dimension="solver").argmax("interval") == 1
    assert r.p_interval.sel(dimension="solver").sum() == pytest.approx(1, abs=0.05)
    assert_counts(r)
    assert len(bl.compare(r).table())
    if refine:
        assert (r.params["gap"], r.fun) == (0.35, pytest.approx(0.2))


def test_options_stay_text_in_files(tmp_path):
    r = bl.minimize(cost, BOUNDS, 60, rng=0)
    assert bl.load(r.save(tmp_path / "run.nc")).params == r.params
    table = pd.read_csv(r.to_csv(tmp_path / "run.csv"), dtype=str, keep_default_na=False)
    assert set(table["solver"]) <= {"'=direct", "007", "None", "True", "2.5"}
    again = bl.minimize(cost, BOUNDS, 10, known=tmp_path / "run.csv")
    assert (again.tree["known"]["x"].to_numpy() == r.tree["evaluations"]["x"].to_numpy()).all()


@pytest.mark.parametrize("budget", [30, 33, 500])
def test_a_finite_space_repeats_only_the_check_for_noise_and_ends_once_exhausted(budget):
    bounds = {"solver": bl.Choice(["007", None, True]), "gap": bl.Parameter(0.1, 0.6, step=0.05)}
    r = bl.minimize(fun := Counted(lambda p: cost(p | {"rate": 2})), bounds, budget, rng=0)
    assert r.nfev == len(fun.calls) == len(set(fun.calls)) + (budget != 33) == min(budget, 34)
    assert r.params == {"solver": "007", "gap": 0.35}
    assert (r.p_correct == 1) == (budget >= 33)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bl.Choice(["a", "b", "a"]), "'a' is given twice"),
        (lambda: bl.Choice([1, 1.0]), "given twice"),
        (lambda: bl.Choice("ab"), "a list of options"),
        (lambda: bl.Choice([[1], [2]]), "must be text, a number"),
        (lambda: bl.Optimizer([bl.Parameter(0, 1, step=0)], 9), "positive step"),
        (lambda: bl.Optimizer([bl.Parameter(0, 1, step=2)], 9), "less than a step"),
        (lambda: bl.Optimizer(BOUNDS, 9, x0=["007", 0.33, 0]), "in steps of 0.05"),
        (lambda: bl.Optimizer(BOUNDS, 9, x0=["7", 0.3, 0]), "one of '=direct'"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"batch_size": 8}])
def test_starting_points_come_first_and_are_never_beaten_by_a_worse_result(options):
    def needle(x):
        return rugged(x) - 50 * (np.abs(x - [-2.1, 0.7]).max() < 1e-9)

    r = bl.minimize(fun := Counted(needle), SQUARE, 60, x0=[[0.1, 0.3], [-2.1, 0.7]], **options)
    assert fun.calls[:2] == [(0.1, 0.3), (-2.1, 0.7)]
    # A descent along its edge may find a lower point within the needle.
    assert np.abs(r.x - [-2.1, 0.7]).max() < 1e-9
    assert r.fun <= needle(np.array([-2.1, 0.7]))


def test_a_starting_point_is_searched_from():
    def well(p):
        x = np.array(list(p.values()))
        return rosen(x / 3) / 100 - 5 * np.exp(-np.square(x + 2).sum() / 0.05)

    bounds = dict.fromkeys("abcd", (-3, 3))
    r = bl.minimize(well, bounds, 200, rng=0, x0=dict.fromkeys("dcba", -1.85))
    assert r.x == pytest.approx([-2] * 4, abs=0.05)


def test_a_noisy_run_takes_a_start_and_earlier_results(rng):
    first = bl.minimize(noisy_bowl, SQUARE, 200, rng=rng, noisy=True, x0=[2, 0])
    second = bl.minimize(fun := Counted(noisy_bowl), SQUARE, 200, rng=rng, noisy=True, known=first)
    assert first.to_dataframe().iloc[0, :2].tolist() == [2, 0]
    assert not {call[2] for call in fun.calls} & set(first.to_dataframe()["seed"])
    assert bowl(second.x) < 0.3


@pytest.mark.slow
def test_paths_are_compared_on_choices():
    optimum = {"solver": "007", "gap": 0.35, "rate": 2}
    table = bl.compare(cost, BOUNDS, 150, seeds=2, refine=True, optimum=optimum).table()
    assert (table["right"] == 1).all()
