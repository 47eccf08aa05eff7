"""Who gets the workers, when several tasks want them."""

from itertools import islice

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.scheduler import Scheduler
from bayes_lookahead.search.engine.tasks import Request
from bayes_lookahead.search.local.results import Kind, LocalResults
from bayes_lookahead.space import Space
from tests.support import rugged


def test_a_lower_rank_goes_first_whenever_its_task_began():
    rng = np.random.default_rng(0)

    def task(name, rank, size):
        while True:
            yield Request(rng.random((size, 1)), name, rank=rank)

    tasks = iter([task("old", 3, 1), task("older", 3, 1), task("leader", 1, 3)])
    scheduler = Scheduler(Archive(Space([(0, 1)], 3)), lambda: next(tasks, None), 4)
    batches = scheduler.run(100, lambda: False)
    next(batches)
    *_, batch = islice(iter(lambda: batches.send(rng.random(4)), None), 3)
    assert batch.origins == ["leader"] * 3 + ["old"]


@pytest.mark.parametrize("seed", range(3))
def test_idle_workers_run_cma_es_before_any_descent_has_ended(seed):
    r = bl.minimize(rugged, [(-3, 3)] * 6, 400, batch_size=16, rng=seed)
    assert "evolution" in r.tree["evaluations/origin"][:200]


def test_tasks_that_come_and_go_do_not_hold_up_the_leader():
    rng = np.random.default_rng(0)

    def task(name, rank, size, requests):
        for _ in range(requests):
            yield Request(rng.random((size, 1)), name, rank=rank)

    first = iter([task("brief", 0, 1, 1), task("leader", 1, 1, 99)])
    archive = Archive(Space([(0, 1)], 3))
    scheduler = Scheduler(archive, lambda: next(first, task("brief", 0, 4, 1)), 4)
    batches = scheduler.run(100, lambda: False)
    batch = next(batches)
    for _ in range(5):
        batch = batches.send(rng.random(len(batch.x)))
        assert "leader" in batch.origins


def test_two_descents_side_by_side_are_not_each_stopped_for_the_other():
    results = LocalResults(np.ones(1))
    one, other = (results.open(Kind.DESCENT, np.array([0.5]), value) for value in (2.0, 1.0))
    assert results.mark_if_known(one)
    one.update_best(np.array([[0.501]]), np.array([0.5]))  # A value that came late.
    assert not results.mark_if_known(other)
    assert one.final is other
