"""The benchmark's engineering designs, and how runs on them are scored."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.designs import optima, ours, peers
from benchmarks.designs.levels import COLUMNS, Bench, share
from benchmarks.designs.scores import by_design, needed
from benchmarks.meter import BudgetSpentError
from benchmarks.problems.designs import DESIGNS, DEVELOP, PAIRS, REPORT, optimum
from benchmarks.problems.designs.design import Range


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


def test_the_pairs_are_split_by_the_alphabet_and_alike():
    assert sorted(map(min, PAIRS)) == sorted(DEVELOP)
    assert sorted(map(max, PAIRS)) == sorted(REPORT)

    def kinds(name):
        given = DESIGNS[name].parameters.values()
        ranges = [p for p in given if isinstance(p, Range)]
        discrete = len(ranges) < len(given) or any(p.integer for p in ranges)
        return discrete, any(p.periodic for p in ranges), any(p.when for p in ranges)

    assert [kinds(first) for first, _ in PAIRS] == [kinds(second) for _, second in PAIRS]
    assert sum(kinds(name)[0] for name in DESIGNS) == len(DESIGNS) / 2


@pytest.mark.parametrize("name", DESIGNS)
def test_parameters_wrap_round_and_are_idle_as_declared(name):
    design = DESIGNS[name]
    in_use, active = design.outputs(design.x0), design.ranges(design.x0)
    for key, given in design.parameters.items():
        if isinstance(given, Range):
            low, high = (design.outputs({key: end}) for end in (given.low, given.high))
            assert (low == in_use == high) == (key not in active)
            assert not given.periodic or low == pytest.approx(high)


def test_the_welded_joint_has_the_published_sizes():
    published = {"metal": "steel", "sides": "four", "weld": 3, "height": 132, "width": 4}
    assert published.items() < optimum("welded joint")["point"].items()


def test_cobyqa_shares_its_budget_among_the_options():
    tried = []

    class Watched(Bench):
        def __call__(self, params):
            tried.append((params["pillar_steel"], params["floor_steel"]))
            return super().__call__(params)

    peers.cobyqa(Watched("side impact", 12), seed=0)
    assert len(set(tried[:4])) == 4
    assert tried == 3 * tried[:4]


def test_the_evaluations_needed_are_those_of_the_shortest_run_that_gets_there():
    def run(*first):  # The bulkhead has four parameters.
        return by_design(
            pd.DataFrame([["bulkhead", 0, *first]], columns=["design", "seed", *COLUMNS])
        )

    never = [None] * 8
    runs = {5: run(*[12] * 4, *[None] * 4, *never), 10: run(*[8] * 6, 30, 30, *never)}
    found = [needed(runs, pd.Series({"bulkhead": k / 16})) for k in (4, 6, 8, 9)]
    assert found == [3, 5.1, 7.5, np.inf]
