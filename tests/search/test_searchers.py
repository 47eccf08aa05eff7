"""The contract of `Searcher`, which every kind must keep."""

import copy
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search import calibration, undeclared
from bayes_lookahead.search.engine import samples
from bayes_lookahead.search.engine.runner import Runner
from bayes_lookahead.search.engine.searcher import UNDER_WAY, Sequential, Status
from bayes_lookahead.search.engine.trials import Trials
from bayes_lookahead.search.local.chords import ConvexityTest, EndTest
from bayes_lookahead.search.local.coordinate import SeparabilityTest
from bayes_lookahead.search.local.differences import CentralDifferences
from bayes_lookahead.search.local.plateau import PlateauWalk
from bayes_lookahead.search.local.results import Kind, LocalResult
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.observed import resolve
from bayes_lookahead.search.observed.default import DefaultSearch
from bayes_lookahead.search.observed.front import descents as front
from bayes_lookahead.search.observed.noise import descent as noisy_descent
from bayes_lookahead.search.observed.noise import replications
from bayes_lookahead.search.observed.noise.sample_average import Averaged, SampleAverage
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Sweep
from bayes_lookahead.search.policy import descents, wide_searches
from bayes_lookahead.search.surrogate.effect_test import EffectTest
from bayes_lookahead.search.surrogate.planner import Planner
from bayes_lookahead.search.surrogate.search import SurrogateSearch
from bayes_lookahead.space import Space
from tests.search.rig import FrontRig, NoisyRig, Rig
from tests.search.walker import RandomWalk
from tests.support import SQUARE, bowl

MIXED = [(-3, 3), bl.Parameter(-3, 3, integer=True), bl.Choice([0, 1, 2])]
#: Each leads a descent to another model or step.
PROBLEMS = {
    "plain": (bowl, Space(SQUARE, 3), {}),
    "quasi-Newton": (bowl, Space([(-3, 3)] * 13, 3), {}),
    "mixed": (bowl, Space(MIXED, 3), {}),
    "cheap constraint": (bowl, Space(SQUARE, 3, LinearConstraint([1, 1], ub=1)), {}),
    "constraint": (lambda x: [bowl(x), x @ x - 3], Space(SQUARE, 3), {"n_constraints": 1}),
    "kink": (lambda x: np.abs(x - [1, 2] + x[::-1] / 2).max(), Space(SQUARE, 3), {}),
    "fit": (lambda x: np.r_[x - 1, x[0] * x[1]], Space(SQUARE, 3), {"misfit": Misfit()}),
}


def sweep(rig):
    settings = resolve(rig.space, 60, SearchOptions(refine=False, rng=0))
    return Sweep(Fitter(rig.archive, settings, Record(), rig.rng), 0, 12, None)


def place(rig):
    return rig.archive.points.all[0]


def ends(rig):
    row = rig.archive.values.all.argmax()
    point = rig.archive.points.all[row]
    end = LocalResult(Kind.DESCENT, point, point, rig.archive.values.all[row])
    return rig.context, end, LocalResult.at_best(rig.archive)


def rounds(rig):
    noises = np.ones(1 + rig.archive.n_constraints)
    descent = noisy_descent.Descent(rig.archive, place(rig), noises, 0.15)
    return descent, [], noisy_descent.Terms(60, 100, 1, rig.context.width, 50), rig.rng


def averaged(rig):
    settings = resolve(rig.space, 60, SearchOptions(noisy=True, replications=2, rng=0))
    search = DefaultSearch(rig.space, settings, Runner(Trials(), 1.0, 1))
    rig.archive.fixed = [7, 8]
    average = SampleAverage(search, rig.archive, lambda: None)
    average.begin(30, 30)
    return average, search.next_turn()


def planner(rig):
    def pending():
        return np.reshape(list(rig.open.values()), (-1, rig.space.dimensions))

    return Planner(rig.archive, pending, rig.rng)


def posterior_round(rig):
    state = partial(calibration.state_of, rig.archive, rig.context.results)
    return calibration.Calibration(rig.archive, state, rig.rng), 100, rig.context.width, None


#: Only a fit has these.
OF_FITS = CentralDifferences, calibration.Round
SEARCHERS = {
    calibration.Round: posterior_round,
    samples.Sample: lambda rig: (rig.archive, 5, rig.rng),
    samples.PlateauSample: lambda rig: (rig.archive, 5, rig.rng),
    samples.FirstSample: lambda rig: (rig.archive, 12, rig.rng, place(rig)[None], 99),
    undeclared.NoiseCheck: lambda rig: (rig.archive, rig.archive.best_row),
    SeparabilityTest: lambda rig: (rig.archive, np.array([0, 1]), rig.rng),
    ConvexityTest: lambda rig: (rig.context,),
    EndTest: ends,
    EffectTest: lambda rig: (rig.archive, rig.archive.best_row, 0),
    CentralDifferences: lambda rig: (rig.archive,),
    descents.BoxDescent: lambda rig: (rig.context, rig.space.cell(place(rig))),
    descents.FirstDescent: lambda rig: (rig.context,),
    descents.GivenDescent: lambda rig: (rig.context, place(rig)),
    descents.Polish: lambda rig: (rig.context,),
    descents.UniformDescent: lambda rig: (rig.context, rig.space.whole_domain()),
    descents.OutlierDescent: lambda rig: (rig.context, 20),
    PlateauWalk: lambda rig: (rig.archive, rig.context.results, np.ptp(rig.archive.values.all) / 2),
    SurrogateSearch: lambda rig: (rig.context, planner(rig), 8),
    wide_searches.Evolution: lambda rig: (rig.context, place(rig), 0),
    wide_searches.Scan: lambda rig: (rig.context, 0, True),
    wide_searches.Grid: lambda rig: (rig.context, 30),
    replications.Scouting: lambda rig: (rig.archive, 5, rig.rng),
    replications.Replicate: lambda rig: (rig.archive, [rig.archive.design(place(rig))], [5], []),
    noisy_descent.Rounds: rounds,
    Averaged: averaged,
    RandomWalk: lambda rig: (rig.context,),
    Sweep: None,
    samples.Listed: lambda rig: (rig.archive, rig.rng.random((3, 2)), "listed"),
    front.CornerDescent: lambda rig: (rig.context, rig.archive, rig.archive.corners.select([-1])),
    front.UniformDescent: lambda rig: (rig.context, rig.archive, rig.space.whole_domain()),
}
#: The others take no notice of the kind of problem, or are not opened on the other kinds.
CASES = [
    *((kind, "plain") for kind in SEARCHERS if kind not in OF_FITS),
    *((descents.Polish, problem) for problem in list(PROBLEMS)[1:]),
    *((wide_searches.Evolution, problem) for problem in ("mixed", "constraint")),
    *((noisy_descent.Rounds, problem) for problem in ("mixed", "cheap constraint", "constraint")),
    *((SurrogateSearch, problem) for problem in ("mixed", "cheap constraint", "constraint")),
    *((front.CornerDescent, problem) for problem in ("mixed", "constraint")),
    *((kind, "fit") for kind in OF_FITS),
]


@pytest.fixture(params=CASES, ids=lambda case: f"{case[0].__name__}, {case[1]}")
def opened(request):
    """Returns a function that opens the searcher, with its rig."""
    kind, problem = request.param
    fun, space, more = PROBLEMS[problem]

    def open_it(workers=1):
        made = {"noise": NoisyRig, "front": FrontRig}.get(kind.__module__.split(".")[-2], Rig)
        rig = made(fun, space, workers=workers, uniform=12 if more else 7, **more)
        rig.context.budget = 300
        return rig, sweep(rig) if kind is Sweep else kind(*SEARCHERS[kind](rig))

    return open_it


def drive(rig, searcher, choose):
    """Answer the open points that `choose` picks, until it ends. Returns its proposals."""
    proposals = rig.collect(searcher)
    while searcher.status in UNDER_WAY:
        assert searcher.status is Status.WAITING
        assert rig.open, "it waits for nothing"
        assert len(proposals) < 3000, "it does not end"
        rig.answer(searcher, choose(list(rig.open)))
        proposals += rig.collect(searcher)
    return proposals


def test_every_kind_of_searcher_is_listed():
    def descendants(kind):
        return {kind}.union(*map(descendants, kind.__subclasses__()))

    ours = {kind for kind in descendants(Sequential) if kind.__module__.startswith(bl.__name__)}
    abstract = {Sequential, LocalSearch, descents.StartedDescent, front.FrontDescent}
    assert ours - abstract <= set(SEARCHERS)


@pytest.mark.parametrize("workers", [1, 6])
def test_it_takes_values_one_by_one_in_any_order_and_ends(opened, workers):
    rig, searcher = opened(workers)
    order = np.random.default_rng(0)
    proposals = drive(rig, searcher, lambda numbers: [int(order.choice(numbers))])
    points = np.vstack([proposal.points for proposal in proposals])
    numbers = [number for proposal in proposals for number in proposal.numbers]
    assert numbers == list(range(len(points)))
    assert points.shape[1] == rig.space.dimensions
    assert ((points >= 0) & (points <= 1)).all()
    ending = searcher.status
    rig.answer(searcher, list(rig.open))  # These come late.
    assert searcher.status is ending
    assert searcher.propose() is None


def test_the_order_within_one_answer_changes_nothing(opened):
    def points(step):
        rig, searcher = opened(6)
        proposals = rig.collect(searcher)
        while searcher.status in UNDER_WAY and len(proposals) < 10:
            rows = {number: rig.evaluate_open(number) for number in list(rig.open)}
            searcher.take(list(rows)[::step], list(rows.values())[::step])
            proposals += rig.collect(searcher)
        return np.vstack([proposal.points for proposal in proposals])

    assert points(1) == pytest.approx(points(-1), abs=1e-6)


def test_it_ends_if_every_new_point_fails(opened):
    rig, searcher = opened()
    best = rig.archive.best
    failure = np.full(1 + rig.archive.n_constraints, np.inf)
    rig.fun = lambda _: failure
    drive(rig, searcher, list)
    assert rig.archive.best == best


def test_it_changes_no_state_but_its_own(opened):
    rig, searcher = opened()
    corner = np.zeros(rig.space.dimensions)
    other = LocalResult(Kind.DESCENT, corner, corner, 1e3)
    rig.context.results.add(other)
    before = copy.copy(other)
    values = rig.archive.values.all.copy()
    drive(rig, searcher, list)
    assert vars(other) == vars(before)
    assert (rig.archive.values.all[: len(values)] == values).all()
