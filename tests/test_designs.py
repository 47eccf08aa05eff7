"""The benchmark's engineering designs, and how runs on them are scored."""

import numpy as np
import pytest

from benchmarks.designs import optima, ours
from benchmarks.designs.levels import Bench, share
from benchmarks.meter import BudgetSpentError
from benchmarks.problems.designs import DESIGNS, optimum


@pytest.mark.parametrize("name", DESIGNS)
def test_the_stored_optimum_is_feasible_and_attained(name):
    design, best = DESIGNS[name], optimum(name)
    point = best["point"]
    for key, given in design.ranges(point).items():
        assert given.low <= point[key] <= given.high
        assert not given.integer or point[key] == round(point[key])
    assert design.feasible_value(design.outputs(point)) == pytest.approx(best["value"], rel=1e-9)
    assert best["value"] < 0.9 * design.feasible_value(design.outputs(design.x0))


@pytest.mark.parametrize("name", [name for name in DESIGNS if DESIGNS[name].published])
def test_the_stored_optimum_is_the_published_one(name):
    assert optimum(name)["value"] == pytest.approx(DESIGNS[name].published, rel=1e-4)


def test_branch_and_bound_finds_the_published_batch_plant():
    found = optima.find(DESIGNS["batch plant"], np.random.default_rng(1), starts=2)
    assert list(found["point"].values()) == pytest.approx([1, 1, 1, 480, 720, 960, 240, 120])


def test_only_feasible_values_within_the_budget_count():
    bench, best = Bench("bulkhead", 4), optimum("bulkhead")["point"]
    assert bench(best | {"web": 10}) is None
    assert bench(best | {"depth": 20})["mass"] < bench.minimum
    bench(best | {"plate": 1.05 * best["plate"]})
    assert bench.gaps() == pytest.approx([np.inf, np.inf, 0.05, 0.05])
    bench(best)
    assert list(share(bench.gaps())) == [0, 0, 7 / 16, 1]
    with pytest.raises(BudgetSpentError):
        bench(best)


def test_our_run_starts_from_the_design_in_use():
    design, gaps = DESIGNS["heat sink"], ours.solve("heat sink", 3, seed=0)
    assert (1 + gaps[0]) * optimum("heat sink")["value"] == pytest.approx(
        design.outputs(design.x0)["cost"]
    )
