"""Counts, proportional errors, a scatter for each curve and priors, and ArviZ on the result."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayes_lookahead as bl
from bayes_lookahead.result.fit import predictions
from tests.fits.models import BOUNDS, TRUTH, T, decay, distance, draws_of, fit, measured

PAIR = [(0, 50), (0, 4)]
RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(12 * np.exp(-0.6 * T))
FACTORS = 12 * np.exp(-0.6 * T + RNG.normal(0, 0.4, len(T)))
NOISES = RNG.normal(size=(len(T), 2)) * [0.03, 0.5]


def falling(x):
    return x[0] * np.exp(-x[1] * T)


def curves(x):
    return np.c_[falling(x[:2]), falling([x[2], x[1]])]


LAWS = {
    "poisson": (COUNTS, {}, lambda y, mean: stats.poisson.logpmf(y, mean)),
    "lognormal": (FACTORS, {"sigma": 0.4}, lambda y, mean: stats.lognorm.logpdf(y, 0.4, 0, mean)),
    "normal": (COUNTS, {"sigma": 2}, lambda y, mean: stats.norm.logpdf(y, mean, 2)),
}


@pytest.mark.many_cases
@pytest.mark.parametrize("name", LAWS)
def test_the_fit_the_draws_and_the_log_likelihood_are_those_of_scipys_law(name):
    observed, options, law = LAWS[name]
    r = fit(falling, 150, observed, PAIR, likelihood=name, **options)

    def pointwise(x):
        return law(observed, falling(x[..., None]))

    best = optimize.minimize(lambda x: -pointwise(x).sum(), [12, 0.6], method="Nelder-Mead")
    assert r.x == pytest.approx(best.x, 1e-3)
    assert distance(r, lambda x: pointwise(x).sum(axis=-1), [(4, 26), (0.2, 1.3)]) < 0.07
    stored = r.tree["log_likelihood"]["y"].to_numpy().reshape(-1, len(T))
    assert np.abs(stored - pointwise(draws_of(r).T)).mean() < 0.01
    new = r.tree["posterior_predictive"]["y"].to_numpy().reshape(-1, len(T))
    assert law(new, falling(draws_of(r).T[..., None])).mean() == pytest.approx(
        stored.mean(), abs=0.5
    )
    assert (r.tree["observed_data"]["y"] == observed).all()


def test_counts_that_scatter_too_much_widen_the_errors():
    counts = np.random.default_rng(0).negative_binomial(3, 3 / (3 + falling([45, 0.2])))
    r = fit(falling, 100, counts, [(0, 100), (0, 4)], likelihood="poisson")
    assert any("Poisson's law allows" in note for note in r.notes)
    assert r.tree["scatter"]["sigma"].median() > 2


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"likelihood": "poisson"}, "whole numbers"),
        ({"likelihood": "poisson", "observed": COUNTS, "sigma": 1}, "give no sigma"),
        ({"likelihood": "lognormal", "observed": COUNTS}, "above 0"),
        ({"likelihood": "binomial"}, "likelihood"),
        ({"scatter": "each", "sigma": 1}, "neither with sigma"),
        ({"scatter": "each", "observed": np.ones((3, 2)), "against": None}, "3 for 3"),
        ({"bounds": [bl.Parameter(0, 9, prior=stats.poisson(3))]}, "no continuous"),
        ({"bounds": [bl.Parameter(0, 9, prior=stats.norm)]}, "with its arguments"),
        ({"bounds": [bl.Parameter(0, 9, prior=stats.norm(3, -1))]}, "wrong arguments"),
        ({"bounds": [bl.Parameter(0, 9, prior=stats.uniform(2, 3))]}, "only 2 to 5"),
        ({"bounds": [bl.Parameter(0, 9, prior="nrom(3, 1)")]}, "norm"),
        ({"bounds": [bl.Parameter(0, 9, prior="norm(open('x'))")]}, "with its arguments"),
    ],
)
def test_what_does_not_suit_is_refused(options, why):
    with pytest.raises(ValueError, match=why):
        fit(**options)


def test_only_a_fit_takes_a_prior():
    with pytest.raises(ValueError, match="only a fit"):
        bl.minimize(sum, [bl.Parameter(0, 9, prior=stats.norm(3, 1))], 10)


def test_a_negative_mean_of_counts_fails_and_says_so():
    r = fit(lambda x: falling(x) - 1e-3 * (x[1] > 2), 60, COUNTS, PAIR, likelihood="poisson")
    assert "0 or more" in r.to_dataframe().query("failed")["error"].iloc[0]


@pytest.mark.many_cases
@pytest.mark.parametrize("scatter", ["shared", "each"])
def test_curves_with_unequal_noise_get_a_scatter_each(scatter):
    observed = curves([5, 0.7, 3]) + NOISES
    r = fit(curves, 150, observed, scatter=scatter)
    sizes = r.tree["scatter"]["sigma"].median(["chain", "draw"]).to_numpy()
    assert sizes == pytest.approx(NOISES.std(axis=0), 0.15)
    told = fit(curves, 150, observed, sigma=sizes).parameters
    assert draws_of(r).std(axis=0) == pytest.approx(told["std_error"].to_numpy(), 0.15)
    if scatter == "each":
        assert r.x == pytest.approx(told["value"].to_numpy(), 1e-3)
        assert r.parameters["std_error"].tolist() == pytest.approx(told["std_error"].tolist(), 0.1)
    else:
        assert r.fun == pytest.approx(np.square(r.residuals).sum())
        assert any('scatter="each"' in note for note in r.notes)


@pytest.mark.parametrize(
    ("prior", "log", "sigma"),
    [(stats.norm(0.6, 0.03), False, 0.1), (stats.gamma(300, scale=0.002), True, None)],
)
def test_a_prior_moves_the_best_fit_and_the_draws(prior, log, sigma):
    bounds = [(0, 20), bl.Parameter(0.01, 4, log=log, prior=prior)]
    r = fit(lambda x: decay([*x, 1]), 150, bounds=bounds, sigma=sigma)

    def exact(x):
        squares = np.square(decay([*x[..., None], 1]) - measured()).sum(axis=-1)
        return prior.logpdf(x[1]) - (squares / sigma**2 if sigma else len(T) * np.log(squares)) / 2

    best = optimize.minimize(lambda x: -exact(x) - log * np.log(x[1]), r.x, method="Nelder-Mead")
    assert r.x == pytest.approx(best.x, 1e-3)
    assert distance(r, exact, [(4.5, 5.4), (0.55, 0.8)]) < 0.07


@pytest.mark.slow
def test_a_prior_is_saved_as_text_and_counts_for_known_points(tmp_path):
    def bounds(prior):
        return [BOUNDS[0], bl.Parameter(0, 4, prior=prior), BOUNDS[2]]

    path = tmp_path / "run.jsonl"
    plain = fit(budget=40, sigma=0.1)
    r = fit(
        budget=40, sigma=0.1, bounds=bounds(stats.norm(0.5, 0.01)), known=plain, checkpoint=path
    )
    assert r.fun == pytest.approx(np.sum((r.residuals / 0.1) ** 2) + ((r.x[1] - 0.5) / 0.01) ** 2)
    assert r.x[1] < 0.6
    page = bl.load(r.save(tmp_path / "run.nc")).report(tmp_path / "page.html", diagnostics=False)
    assert "norm(0.5, 0.01)" in page.read_text()
    same = bounds(stats.Normal(mu=0.5, sigma=0.01))
    assert fit(budget=40, sigma=0.1, bounds=same, checkpoint=path).fun == r.fun
    with pytest.raises(bl.CheckpointError, match="with the prior"):
        fit(budget=40, sigma=0.1, bounds=bounds("norm(0.5, 0.02)"), checkpoint=path)


@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_compares_models_and_plots_their_predictions():
    import arviz as az

    observed = np.where(T == 1, np.nan, measured())
    right = fit(observed=observed).tree
    wrong = fit(falling, 60, observed, PAIR).tree
    assert az.loo(right).p == pytest.approx(len(TRUTH) + 1, abs=2)
    assert az.compare({"wrong": wrong, "right": right}).index[0] == "right"
    assert "y" in az.plot_ppc_dist(right, num_samples=5).viz["plot"]


def test_many_measurements_keep_their_band_but_no_pointwise_draws():
    t = np.linspace(0, 1, predictions.MAX_POINTWISE + 1)
    observed = t + np.random.default_rng(0).normal(size=len(t))
    r = bl.least_squares(lambda x: x[0] * t, [(0, 5)], 30, observed, sigma=1, rng=0)
    assert not {"log_likelihood", "posterior_predictive"} & set(r.tree.children)
    ends = r.parameters.loc["x0", ["low", "high"]].tolist()
    assert r.tree["fit"]["band"][-1].to_numpy() == pytest.approx(ends, abs=0.01)
