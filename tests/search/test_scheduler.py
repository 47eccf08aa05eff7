"""Who gets the workers, when several tasks want them."""

from collections import Counter

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.scheduler import Scheduler
from bayes_lookahead.search.engine.tasks import Rank, Request
from bayes_lookahead.search.local.results import Kind, LocalResults
from bayes_lookahead.search.policy import methods, searches
from bayes_lookahead.search.policy.methods import WIDE, next_method
from bayes_lookahead.search.policy.searches import Method
from bayes_lookahead.space import Space
from tests.support import bowl, rugged

RNG = np.random.default_rng(0)


def task(name, rank, size, requests=99):
    for _ in range(requests):
        yield Request(RNG.random((size, 1)), name, rank=rank)


def origins(next_task, urgent_task=lambda: None, width=4):
    """What the first six batches hold."""
    scheduler = Scheduler(Archive(Space([(0, 1)], 3)), next_task, urgent_task, width)
    batches = scheduler.run(1000, lambda: False)
    seen = [next(batches)]
    for _ in range(5):
        seen.append(batches.send(RNG.random(len(seen[-1].x))))
    return [batch.origins for batch in seen]


def test_a_lower_rank_goes_first_whenever_its_task_began():
    old = [task(name, Rank.NARROW, 1) for name in ("old", "older")]
    tasks = iter([*old, task("leader", Rank.LEADER, 3)])
    assert origins(lambda: next(tasks, None))[-1] == ["leader"] * 3 + ["old"]


@pytest.mark.parametrize("seed", range(3))
def test_idle_workers_run_cma_es_before_any_descent_has_ended(seed):
    r = bl.minimize(rugged, [(-3, 3)] * 6, 400, batch_size=16, rng=seed)
    assert "evolution" in r.tree["evaluations/origin"][:200]


def test_tasks_that_come_and_go_do_not_hold_up_the_leader():
    first = iter([task("brief", Rank.FIRST, 1, 1), task("leader", Rank.LEADER, 1)])
    batches = origins(lambda: next(first, task("brief", Rank.FIRST, 4, 1)))
    assert all("leader" in batch for batch in batches)


@pytest.mark.parametrize(("width", "expected"), [(4, ["polish"] + ["grid"] * 3), (1, ["grid"] * 4)])
def test_an_urgent_task_goes_ahead_of_one_that_fills_all_workers(width, expected):
    """With one worker nothing runs side by side, and a task is never interrupted."""
    urgent = iter([None, None, task("polish", Rank.LEADER, 1)])
    batches = origins(lambda: task("grid", Rank.WIDE, 4), lambda: next(urgent, None), width)
    assert batches[:3] == [["grid"] * 4, ["grid"] * 4, expected]


@pytest.mark.parametrize("method", sorted(WIDE, key=lambda method: method.name))
def test_a_search_that_fills_all_workers_gets_no_second_beside_it(method):
    weights = {method: 100.0, Method.DESCENT: 1.0}
    assert next_method(weights, Counter(), [], 10) is method
    assert next_method(weights, Counter(), [method], 10) is Method.DESCENT


def test_two_descents_side_by_side_are_not_each_stopped_for_the_other():
    results = LocalResults(np.ones(1))
    one, other = (results.open(Kind.DESCENT, np.array([0.5]), value) for value in (2.0, 1.0))
    assert results.mark_if_known(one)
    one.update_best(np.array([[0.501]]), np.array([0.5]))  # A value that came late.
    assert not results.mark_if_known(other)
    assert one.final is other


@pytest.mark.parametrize("seed", range(3))
def test_a_parallel_run_ends_with_a_descent_from_the_best_point_of_cma_es(seed, monkeypatch):
    """Nothing else is opened, and CMA-ES alone is too slow for eight digits in 40 batches."""
    monkeypatch.setattr(methods, "next_method", lambda *_: Method.CMA_ES)
    monkeypatch.setattr(searches, "SURROGATE_RUNS", 0)
    monkeypatch.setattr(searches, "FIRST_RADIUS", 1e-12)
    r = bl.minimize(lambda x: bowl(x) + x[0] * x[2], [(-3, 3)] * 4, 320, batch_size=8, rng=seed)
    assert r.fun == pytest.approx(-4 / 3, abs=1e-8)


@pytest.mark.parametrize("finished", [False, True])
def test_a_polish_takes_over_the_result_of_a_search_only_once_that_has_ended(finished):
    archive, results = Archive(Space([(0, 1)] * 2, 3)), LocalResults(np.ones(2))
    archive.add(RNG.random((5, 2)), RNG.random(5))
    result = results.open(Kind.CMA_ES, archive.best_point, archive.best)
    result.finished = finished
    factory = searches.SearchFactory(archive, results, 8, False, RNG)
    polish = factory.open(Method.POLISH, None, 100, 20)
    next(polish.task.run(20, lambda: Rank.LEADER))
    assert polish.result.value == archive.best
    assert (polish.result is result) == finished
