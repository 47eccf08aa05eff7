"""Who gets the workers, when several searchers want them."""

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Rank, Runner, Turn
from bayes_lookahead.search.engine.searcher import Sequential, Status
from bayes_lookahead.search.engine.trials import Readout, Trials
from bayes_lookahead.search.local.results import Kind, LocalResult, LocalResults
from bayes_lookahead.search.policy import descents, methods, wide_searches
from bayes_lookahead.search.policy.pool import Pool
from bayes_lookahead.search.policy.race import Race
from bayes_lookahead.space import Space
from tests.search.rig import Rig
from tests.support import SQUARE, bowl, rugged

RNG = np.random.default_rng(0)
LINE = Space([(0, 1)], 3)


class Asker(Sequential):
    """Asks so many `times` for `size` uniform points."""

    def __init__(self, name, rank, size, times=99):
        super().__init__(Archive(LINE))
        self.origin = name
        self.rank = rank
        self.size = size
        self.times = times

    def values(self, numbers):
        return np.zeros(len(numbers))

    def steps(self):
        for _ in range(self.times):
            yield self.ask(RNG.random((self.size, 1)))


class Listed:
    """A policy that starts the searchers that a function gives."""

    def __init__(self, regular):
        self.archive = Archive(LINE)
        self.next_turn = lambda: (one := regular()) and Turn(one)

    def rank(self, turn):
        return turn.searcher.rank

    def end_turn(self, turn):
        pass

    def should_stop(self):
        return False


def origins(regular):
    """What the first six batches hold."""
    trials = Trials()
    runner = Runner(trials, 1.0, 4)
    policy = Listed(regular)
    batches = []
    for _ in range(6):
        runner.step(policy, 1000)
        batches.append([trial.origin for trial in trials.open.values()])
        for trial in list(trials.open.values()):
            trials.tell(trial, Readout(RNG.random()))
    return batches


def test_a_lower_rank_goes_first_whenever_its_turn_began():
    old = [Asker(name, Rank.NARROW, 1) for name in ("old", "older")]
    searchers = iter([*old, Asker("leader", Rank.LEADER, 3)])
    assert origins(lambda: next(searchers, None))[-1] == ["leader"] * 3 + ["old"]


@pytest.mark.parametrize("seed", range(3))
def test_idle_workers_run_cma_es_before_any_descent_has_ended(seed):
    r = bl.minimize(rugged, [(-3, 3)] * 6, 400, batch_size=16, rng=seed)
    assert "evolution" in r.tree["evaluations/origin"][:200]


def test_turns_that_come_and_go_do_not_hold_up_the_leader():
    first = iter([Asker("brief", Rank.FIRST, 1, 1), Asker("leader", Rank.LEADER, 1)])
    batches = origins(lambda: next(first, Asker("brief", Rank.FIRST, 4, 1)))
    assert all("leader" in batch for batch in batches)


@pytest.mark.parametrize("wide", [methods.EVOLUTION, methods.SCAN], ids=lambda method: method.name)
def test_a_search_that_fills_all_workers_gets_no_second_beside_it(wide):
    pool = Pool(Rig(bowl, Space(SQUARE, 3)).context)
    among = [wide._replace(weights=lambda _: (100.0, 100.0)), methods.UNIFORM]
    assert methods.next_method(pool, among, 0.5).name == wide.name
    pool.turn(methods.search_by(pool, wide))
    assert methods.next_method(pool, among, 0.5) is methods.UNIFORM


def test_two_descents_side_by_side_are_not_each_stopped_for_the_other():
    results = LocalResults(Space([(0, 1)], 3))
    point = np.array([0.5])
    one, other = (LocalResult(Kind.DESCENT, point, point, value) for value in (2.0, 1.0))
    results.add(one)
    results.add(other)
    assert results.merge_if_known(one)
    one.value = 0.5  # A value that came late.
    assert not results.merge_if_known(other)
    assert one.final is other


@pytest.mark.parametrize("seed", range(3))
def test_a_parallel_run_ends_with_a_descent_from_the_best_point_of_cma_es(seed, monkeypatch):
    """Nothing else is opened, and CMA-ES alone is too slow for eight digits in 40 batches."""

    def one_at_a_time(race, floor, next_turn=Race.next_turn):
        return None if any(one.wide for one in race.pool.running) else next_turn(race, floor)

    monkeypatch.setattr(Race, "next_turn", one_at_a_time)
    monkeypatch.setattr(methods, "next_method", lambda *_: methods.EVOLUTION)
    monkeypatch.setattr(wide_searches, "SURROGATE_RUNS", 0)
    monkeypatch.setattr(descents.FirstDescent, "radius", 1e-12)
    r = bl.minimize(lambda x: bowl(x) + x[0] * x[2], [(-3, 3)] * 4, 320, batch_size=8, rng=seed)
    assert r.fun == pytest.approx(-4 / 3, abs=1e-8)


@pytest.mark.parametrize("ending", [None, Status.STOPPED])
def test_a_polish_takes_over_the_result_of_a_search_only_once_that_has_ended(ending):
    rig = Rig(bowl, Space(SQUARE, 3), workers=8)
    best = rig.archive.best_point
    result = LocalResult(Kind.CMA_ES, best, best, rig.archive.best, ending=ending)
    rig.context.results.add(result)
    polish = descents.Polish(rig.context)
    polish.propose()
    assert polish.result.value == rig.archive.best
    assert (result.final is polish.result) == (ending is not None)


def test_an_asynchronous_optimizer_hands_out_no_more_than_its_batch_size_from_the_start():
    optimizer = bl.Optimizer(SQUARE * 3, 20, batch_size=4, asynchronous=True, rng=0)
    for _ in range(12):
        optimizer.ask()
        assert len(optimizer.pending) == 4
        optimizer.tell(trial := optimizer.pending[0], bowl(trial.x))
