"""What holds for every run, whatever its options and its objective."""

import numpy as np
import pytest

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, assert_counts, assert_same_run, bowl, holds, rugged

pytestmark = pytest.mark.filterwarnings("ignore:Every value was")
OBJECTIVES = {
    "bowl": bowl,
    "rugged": rugged,
    "constant": lambda x: 7.0,
    "steps": lambda x: np.floor(bowl(x)),
    "plateau": lambda x: max(bowl(x), 2.0),
    "needle": lambda x: -float(bowl(x) < 0.05),
    "slope": lambda x: x.sum(),
    "half fails": lambda x: np.nan if x[0] < 0 else bowl(x),
    "penalty": lambda x: 1e300 if x[0] > 1.5 else bowl(x),
    "tiny": lambda x: 1e-30 * rugged(x),
    "offset": lambda x: 1e9 + rugged(x),
    "steep": lambda x: np.exp(min(8 * bowl(x), 220)),
    "float32": lambda x: np.float32(rugged(x)),
}


def check(r, fun, bounds, budget, refine):
    points, (low, high) = np.array(fun.calls), np.transpose(bounds)
    assert r.nfev == len(points) <= budget
    assert ((low <= points) & (points <= high)).all()
    assert len(points) - len(set(fun.calls)) <= 1  # the check for noise
    if r.nfail == r.nfev:
        assert not r.success
        return
    assert r.fun == fun.fun(r.x) == r.to_dataframe().query("not failed")["value"].min()
    assert 0 <= r.p_correct <= 1
    assert ((r.p_interval >= 0) & (r.p_interval <= 1 + 1e-9)).all()
    assert (r.p_interval.sum("interval") > 1 - 1e-9).all()
    wide, narrow = r.minimum_interval(0.99), r.minimum_interval(0.5)
    assert wide[0] <= narrow[0] <= narrow[1] <= wide[1] <= r.fun
    assert holds(r.box, r.x) or not refine
    assert_counts(r)


@pytest.mark.slow
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_odd_objectives(name, refine):
    fun = Counted(OBJECTIVES[name])
    check(bl.minimize(fun, SQUARE, 400, rng=0, refine=refine), fun, SQUARE, 400, refine)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_random_settings(seed):
    rng = np.random.default_rng(seed)
    bounds = [(-3, 3)] * rng.choice([1, 2, 3, 6])
    budget, refine = int(rng.choice([1, 2, 3, 7, 30, 250])), bool(seed % 2)
    fun = Counted(OBJECTIVES[rng.choice(list(OBJECTIVES))])
    r = bl.minimize(
        fun,
        bounds,
        budget,
        rng=seed,
        refine=refine,
        intervals=rng.choice([2, 3, 7]),
        batch_size=rng.choice([None, 5, 64]),
        strategy=str(rng.choice(["apcs0", "apcs1", "equal"])),
        inference=str(rng.choice(["hybrid", "bayes", "mle"])),
        tail=["auto", "all", 4][seed % 3],
    )
    check(r, fun, bounds, budget, refine)


@pytest.mark.parametrize("refine", [True, False])
def test_one_seed_gives_one_result(refine):
    a, b, other = (bl.minimize(rugged, SQUARE, 200, rng=s, refine=refine) for s in (5, 5, 6))
    assert_same_run(a, b)
    assert not a.tree["evaluations"]["x"].equals(other.tree["evaluations"]["x"])


@pytest.mark.parametrize("refine", [True, False])
def test_maximizing_mirrors_minimizing(refine):
    low = bl.minimize(rugged, SQUARE, 200, rng=0, refine=refine)
    high = bl.minimize(lambda x: -rugged(x), SQUARE, 200, rng=0, refine=refine, maximize=True)
    assert (high.fun, high.p_correct) == (-low.fun, low.p_correct)
    assert high.minimum_interval() == tuple(-end for end in reversed(low.minimum_interval()))
    assert (high.runners_up["value"] == -low.runners_up["value"]).all()
    assert high.tree["draws"]["alpha"].equals(-low.tree["draws"]["alpha"])
    assert high.draws["alpha"].equals(-low.draws["alpha"])
    assert high.p_within(0.01) == low.p_within(0.01)


@pytest.mark.parametrize("refine", [True, False])
def test_a_wanted_confidence_stops_the_run_early(refine, rng):
    r = bl.minimize(bowl, SQUARE, 6000, rng=rng, confidence=0.9, refine=refine)
    assert r.nfev < 4000
    assert r.p_correct >= 0.9
    assert r.success
    assert "confidence" in r.message


def test_the_published_method_finds_a_minimizer_in_every_box_of_a_constant(rng):
    r = bl.minimize(lambda x: 7.0, SQUARE, 400, rng=rng, refine=False)
    assert r.minimum_interval() == (7, 7)
    assert r.p_correct > 0.9
    assert r.p_interval.min() > 0.9
    assert r.runners_up["probability"].min() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("refine", [True, False])
def test_a_handful_of_evaluations_claims_little(refine):
    runs = [bl.minimize(rugged, [(-3, 3)] * 3, 4, rng=s, refine=refine) for s in range(10)]
    assert np.mean([r.p_correct for r in runs]) < 0.3
