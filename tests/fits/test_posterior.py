"""A fit's draws follow its true posterior, and say whether they were checked."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from benchmarks import chains
from tests.fits.models import TRUTH, T, decay, distance, draws_of, fit, measured

S = np.array([0.5, 1, 2, 3, 4, 6])
EARLY = np.array([0.21, 0.33, 0.85, 1.12, 1.49, 2.2])
WIDE = {"Vmax": (0, 100), "Km": (0, 100)}
#: A decay's amplitude and rate, and where their posterior lies.
PAIR = [(0, 20), (0, 4)]
NEAR = [(4.6, 5.5), (0.6, 0.82)]


def saturation(p, at=S):
    return p["Vmax"] * at / (p["Km"] + at)


def pair(x):
    return decay([x[0], x[1], 1])


def normal(x):
    return -np.square((pair(x[..., None]) - measured()) / 0.1).sum(axis=-1) / 2


@pytest.fixture(scope="module")
def early():
    observed = np.r_[EARLY, np.nan]
    at = np.r_[S, 50]
    return bl.least_squares(lambda p: saturation(p, at), WIDE, 200, observed, at, 0.05, rng=0)


def test_draws_keep_to_a_curved_valley(early):
    vmax, km = draws_of(early).T
    assert np.quantile(vmax / km, [0.05, 0.95]) == pytest.approx([0.384, 0.421], abs=0.003)
    assert early.posterior_check[::2] == ("checked", 0)
    assert early.parameters["note"].tolist() == ["not fixed by the data"] * 2


def test_a_row_without_a_measurement_gets_the_band_of_the_model_itself(early):
    vmax, km = draws_of(early).T
    ends = np.quantile(vmax * 50 / (km + 50), [0.05, 0.95])
    assert early.tree["fit"]["band"][-1].to_numpy() == pytest.approx(ends, 0.01)


def test_the_report_tells_one_story(early, tmp_path):
    page = early.report(tmp_path / "page.html", diagnostics=False).read_text()
    order = [
        "Does the model fit?",
        "The measurements,",
        "The parameters",
        "draws of each parameter",
    ]
    order += ["The misfit is"]
    assert sorted(order, key=page.index) == order
    assert early.posterior_check.message in page.replace("&#39;", "'")
    assert "Chance it is right" not in page
    assert "box" not in repr(early)


def test_a_skewed_interval_is_right_and_has_a_note():
    r = bl.least_squares(saturation, WIDE, 200, [1.52, 0.9, 2.98, 3.58, 4.31, 5.39], S, 0.3, rng=0)
    row = r.parameters.loc["Km"]
    assert [row["low"], row["high"]] == pytest.approx([4.1, 30.8], 0.2)
    assert row["note"] == "far from linear"


def test_a_parameter_without_a_slope_is_still_fixed():
    observed = 1 - 0.01 * T + np.random.default_rng(0).normal(0, 0.2, len(T))

    def model(x):
        return x[0] + x[1] ** 2 * T

    r = fit(model, 200, observed, [(-5, 5), (-2, 2)], sigma=0.2)
    exact = lambda x: -np.square(model(x[..., None]) - observed).sum(axis=-1) / 0.08  # noqa: E731
    assert distance(r, exact, [(0.4, 1.3), (-0.4, 0.4)]) < 0.08
    assert "not fixed" not in r.parameters["note"]["x1"]


def test_a_nearly_linear_model_costs_little():
    r = fit(budget=300)
    assert r.posterior_check.status == "checked"
    assert (r.to_dataframe()["origin"] == "posterior").sum() <= 30


def test_two_minima_share_the_draws_by_their_widths():
    """The amplitude grows three times as fast on the left, so that side has a quarter."""
    r = fit(lambda x: pair([max(x[0], -3 * x[0]), x[1]]), 300, bounds=[(-6, 9), (0, 2)])
    assert np.mean(draws_of(r)[:, 0] < 0) == pytest.approx(0.25, abs=0.05)


LIMITS = {
    "a bound": (pair, {"bounds": [(0, 20), (0, 0.715)]}, 0.06),
    "a cheap constraint": (pair, {"constraints": LinearConstraint([0, 1], ub=0.715)}, 0.06),
    "a simulated one": (lambda x: (pair(x), [x[1] ** 2 - 0.715**2]), {"n_constraints": 1}, 0.06),
    "failures": (lambda x: pair(x) * (np.nan if x[1] > 0.715 else 1), {}, 0.12),
}


@pytest.mark.many_cases
@pytest.mark.parametrize("name", LIMITS)
def test_the_draws_end_at_a_limit(name):
    model, options, allowed = LIMITS[name]
    r = fit(model, 250, **{"bounds": PAIR, "sigma": 0.1, "x0": [5, 0.68]} | options)
    assert distance(r, normal, [NEAR[0], (0.6, 0.715)]) < allowed


def test_failures_at_random_change_nothing():
    r = fit(
        lambda x: pair(x) * (np.nan if np.sin(1e7 * x[1]) > 0.8 else 1), 250, bounds=PAIR, sigma=0.1
    )
    assert distance(r, normal, NEAR) < 0.08


@pytest.mark.slow
def test_the_draws_keep_an_equality_and_whole_numbers():
    r = fit(budget=150, constraints=LinearConstraint([1, 0, 1], 6, 6))
    x = draws_of(r)
    assert x[:, 0] + x[:, 2] == pytest.approx(6)
    assert x.std(axis=0) == pytest.approx(r.parameters["std_error"].to_numpy(), 0.2)
    bounds = [bl.Parameter(0, 200, integer=True), (0, 4)]
    r = fit(lambda x: pair([x[0] / 10, x[1]]), 150, bounds=bounds, sigma=0.1)
    tenths = np.arange(45, 56)
    rates = np.linspace(*NEAR[1], 200)
    chances = np.exp(normal(np.array(np.meshgrid(tenths / 10, rates)))).sum(axis=0)
    shares = np.mean(draws_of(r)[:, :1] == tenths, axis=0)
    assert shares == pytest.approx(chances / chances.sum(), abs=0.05)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"budget": 12}, "not converged"),
        ({"refine": False}, "refine=False"),
        ({"observed": decay(TRUTH)}, "exactly"),
    ],
)
def test_draws_without_a_check_say_why(options, why):
    r = fit(**options)
    assert r.posterior_check.status == "linear"
    assert why in r.posterior_check.message
    assert why in " ".join(repr(r).split())


def test_an_exact_fit_leaves_no_doubt():
    table = fit(observed=decay(TRUTH)).parameters
    assert table[["low", "high"]].to_numpy() == pytest.approx(np.c_[TRUTH, TRUTH], 1e-6)


def test_a_rough_model_does_not_pass_its_check():
    r = fit(lambda x: decay(x) + 0.05 * np.sin(1e5 * x.sum() * (1 + T)), 200, sigma=0.1)
    assert r.posterior_check.status != "checked"


def test_the_evaluations_that_it_asks_for_settle_it(tmp_path):
    path = tmp_path / "run.jsonl"
    more = fit(budget=15, checkpoint=path).posterior_check.evaluations
    assert 0 < more <= 200
    assert fit(budget=15 + more, checkpoint=path).posterior_check.status == "checked"


def test_a_run_that_stops_by_itself_waits_for_its_posterior():
    r = fit(budget=2000, confidence=0.9, landscape="single")
    assert (r.nfev < 200, r.posterior_check.status) == (True, "checked")


def test_asking_for_a_result_changes_nothing():
    def points(look):
        optimizer = bl.Optimizer.least_squares(WIDE, 70, EARLY, sigma=0.05, rng=0)
        while not optimizer.done:
            for trial in optimizer.ask():
                optimizer.tell(trial, saturation(trial.params))
                if look and trial.id % 20 == 19:
                    optimizer.result()
        return optimizer.result().to_dataframe()

    assert points(True).equals(points(False))


@pytest.mark.many_cases
@pytest.mark.parametrize("common", [True, False], ids=["common seeds", "independent"])
def test_a_stochastic_models_noise_is_in_its_errors(common):
    """Its noise is a level that a whole run shares, so the background alone is less sure."""
    own = np.random.default_rng(0)

    def model(x, seed):
        return decay(x) + (np.random.default_rng(seed) if common else own).normal(0, 0.2)

    table = fit(model, 600, sigma=0.1, noisy=True).parameters
    expected = np.hypot(fit(sigma=0.1).parameters["std_error"].to_numpy(), [0, 0, 0.2])
    assert table["std_error"].to_numpy() == pytest.approx(expected, 0.4)
    assert (table["high"] - table["low"]).to_numpy() == pytest.approx(3.29 * expected, 0.4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["only a product", "two decays", "overlapping peaks"])
def test_the_draws_are_those_of_a_long_chain(name):
    made = chains.fit(name)
    budget = 100 * len(made.bounds)
    r = bl.least_squares(lambda x: made.residuals(x[None])[0], made.bounds, budget, sigma=1, rng=0)
    assert chains.distance(name, draws_of(r)) < 0.1


def test_an_unknown_scatter_has_its_classical_law():
    r = fit(lambda x: x[0] + x[1] * T, 60, 1 + T + measured() - decay(TRUTH), [(-9, 9)] * 2)
    sigmas = r.tree["scatter"]["sigma"].to_numpy().ravel()
    assert stats.kstest(r.fun / sigmas**2, stats.chi2(len(T) - 2).cdf).statistic < 0.06
