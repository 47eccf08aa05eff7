"""`refine=False`: the paper's five steps."""

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.problems import H2, H3
from tests.search import by_hand
from tests.search.by_hand import apcs
from tests.support import SQUARE, bowl, holds, rugged


@pytest.mark.many_cases
@pytest.mark.parametrize("strategy", ["apcs0", "apcs1"])
def test_decisions_follow_from_the_saved_draws(strategy, tmp_path):
    run = bl.minimize(H3, H3.bounds, 3000, rng=3, refine=False, strategy=strategy)
    tree = bl.load(run.save(tmp_path / "run.nc")).tree
    draws, decisions = tree["draws"].to_dataset(), tree["decisions"].to_dataset()

    def errors(splits, budget):
        return np.array([by_hand.Split(draws.sel(split=one)).error(budget) for one in splits])

    for k in range(decisions.sizes["decision"]):
        row = decisions.isel(decision=k)
        step, split, left = row["step"].item(), row["own_split"].item(), row["budget_left"].item()
        later = range(row["ahead_start"].item(), row["ahead_stop"].item())
        remaining = int((draws["box"].sel(split=split) == -1).sum())
        share = left / remaining
        if step == "sample":
            wanted = by_hand.Split(draws.sel(split=split)).allocate(int(row["allocation"].sum()))
            assert (wanted == row["allocation"]).all()
        elif step == "interval":
            alpha = draws["alpha"].sel(split=split)
            wins = (alpha == alpha.min("interval")).mean("draw")
            assert (wins.argmax("interval"), wins.max()) == (
                row["best_interval"],
                row["probability"],
            )
        elif step in ("stay", "leave"):
            stay = apcs(strategy, errors([split], share)[0], errors(later, share))
            leave = apcs(strategy, errors([split], 0)[0], errors(later, left / (remaining - 1)))
            assert (stay, leave) == pytest.approx((row["stay"].item(), row["leave"].item()))
            assert (stay > leave + 1e-9) == (step == "stay")
        elif later:
            rivals = draws["split"][draws["look"] == draws["look"].sel(split=split)].to_numpy()
            clearest = errors(rivals, share).argsort(kind="stable")[:2]
            rivals = rivals[np.sort(clearest)]
            ahead = errors(later, share).reshape(len(rivals), -1)
            pairs = zip(errors(rivals, share), ahead, strict=True)
            scores = [apcs(strategy, *pair) for pair in pairs]
            assert scores == pytest.approx(row["apcs"].dropna("dimension").to_numpy())
            assert row["apcs"][row["along"]] == pytest.approx(max(scores))
    assert {"dimension", "sample", "stay", "leave", "interval"} <= set(decisions["step"].to_numpy())


def test_samples_go_where_they_were_allocated(published):
    decisions, x = published.tree["decisions"].to_dataset(), published.tree["evaluations"]["x"]
    for k in np.flatnonzero(decisions["step"] == "sample"):
        row = decisions.isel(decision=k)
        start, counts = row["evaluations"].item(), row["allocation"].to_numpy()
        along = x.to_numpy()[start : start + counts.sum(), row["along"].item()]
        assert (np.histogram(along, [-3, -1, 1, 3])[0] == counts).all()


def test_equal_strategy_keeps_the_order_and_splits_the_budget_evenly():
    r = bl.minimize(H2, H2.bounds, 1600, rng=0, refine=False, strategy="equal", n_initial=1000)
    steps = r.tree["decisions"].to_dataset()
    chosen = steps.isel(decision=steps["step"] == "interval")
    assert chosen["along"].to_numpy().tolist() == [0, 1, 2]
    assert chosen["evaluations"].to_numpy().tolist() == [1200, 1400, 1600]


@pytest.mark.slow
def test_the_lookahead_takes_the_clear_dimension_first():
    def first(seed):
        r = bl.minimize(lambda x: 0.02 * x[0] ** 2 + x[1] ** 2, SQUARE, 300, rng=seed, refine=False)
        return r.tree["decisions"]["along"][0].item()

    assert np.mean([first(seed) == 1 for seed in range(20)]) >= 0.8


@pytest.mark.slow
def test_h2_is_nearly_always_right():
    runs = [
        bl.minimize(H2, H2.bounds, 2000, rng=s, refine=False, vectorized=True) for s in range(20)
    ]
    assert sum(holds(r.box, H2.x) for r in runs) >= 19


@pytest.mark.slow
@pytest.mark.parametrize("inference", ["hybrid", "bayes", "mle"])
@pytest.mark.parametrize(("shift", "factor"), [(1e4, 1), (0, 1e-30), (-3, 1e12)])
def test_shifting_and_scaling_change_no_decision(inference, shift, factor):
    options = {"rng": 0, "refine": False, "inference": inference}
    plain = bl.minimize(rugged, SQUARE, 300, **options)
    moved = bl.minimize(lambda x: factor * (rugged(x) + shift), SQUARE, 300, **options)
    assert plain.tree["evaluations"]["x"].equals(moved.tree["evaluations"]["x"])
    assert (plain.box.tolist(), plain.p_correct) == (moved.box.tolist(), moved.p_correct)


def test_the_mle_path_has_no_posterior_in_it(monkeypatch):
    monkeypatch.setattr("bayes_lookahead.inference.weibull.quadrature.sample", None)
    r = bl.minimize(bowl, SQUARE, 600, rng=0, refine=False, inference="mle")
    assert set(r.tree["draws"]["route"].to_numpy().ravel()) <= {"normal", "pivot"}
    assert holds(r.box, [2, -0.5])


@pytest.mark.slow
def test_stated_confidence_is_about_right():
    rng, rows = np.random.default_rng(0), []
    for seed in range(80):
        at = rng.uniform(-3, 3, 2)
        r = bl.minimize(lambda x, at=at: np.abs(x - at).sum(), SQUARE, 60, rng=seed, refine=False)
        low, high = r.minimum_interval(0.9)
        rows.append((r.p_correct, holds(r.box, at), low <= 0 <= high))
    stated, right, covered = np.mean(rows, axis=0)
    assert stated == pytest.approx(right, abs=0.15)
    assert covered >= 0.8
