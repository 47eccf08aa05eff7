"""The quadrature and the PyMC model describe one posterior."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayes_lookahead as bl
from bayes_lookahead.inference.multistart import excesses
from bayes_lookahead.inference.nuts import stored_direct
from bayes_lookahead.inference.weibull import model, quadrature
from bayes_lookahead.inference.weibull.tail import Slices, Stack, lower_tail
from tests.support import nuts


def tail_of(shape, n=1000, length="auto", seed=0):
    return lower_tail(np.sort(np.random.default_rng(seed).weibull(shape, n)), 0, length)


def grid_density(tail, priors, log_gap, log_shape):
    at = np.array([[log_gap]])
    return quadrature.log_density(Slices(Stack([tail]), at), at, np.array([[log_shape]]), priors)


@nuts
@pytest.mark.parametrize("priors", [bl.Priors(), bl.Priors(3, 0.5, 2)])
def test_log_density_is_that_of_pymc_with_the_scale_integrated_out(priors):
    tail = tail_of(1.5)
    logp = model.build(tail, priors).compile_logp(mode="FAST_COMPILE")
    differences = []
    for log_gap, log_shape in [(-4, 0.1), (-2, 0.5), (0.5, 1.2), (-7, -0.4)]:
        shape, exposures = np.exp(log_shape), np.log(tail.r) + np.linspace(-2, 1.5, 41)

        def logit(log_gap, shape=shape):
            return special.logit(special.expit(log_gap) ** shape)

        point = {"log_shape": log_shape, "gap_hazard__": logit(log_gap)}
        marginal = special.logsumexp([logp(point | {"log_scale_exposure__": e}) for e in exposures])
        jacobian = (logit(log_gap + 1e-5) - logit(log_gap - 1e-5)) / 2e-5
        ours = grid_density(tail, priors, log_gap, log_shape).item()
        differences.append(marginal + np.log(jacobian) - ours)
    assert np.ptp(differences) < 2e-3  # The model's priors are wide, and the grid's flat.


def test_log_density_is_that_of_a_censored_scipy_weibull():
    tail, priors = tail_of(2, 200), bl.Priors(2, 0.7)

    def direct(log_gap, log_shape):
        log_scales = np.linspace(-3, 9, 6000)[:, None]
        law = stats.weibull_min(np.exp(log_shape), -np.exp(log_gap), np.exp(log_scales))
        likelihood = law.logpdf(tail.z).sum(axis=1) + (tail.n - tail.r) * law.logsf(1)[:, 0]
        prior = stats.norm.logpdf(log_shape, np.log(2), 0.7) + log_gap
        return special.logsumexp(likelihood) + prior

    points = [(-3, 0.2), (-1, 0.8), (0, 1.1)]
    assert np.ptp([direct(*p) - grid_density(tail, priors, *p).item() for p in points]) < 1e-6


@pytest.mark.slow
@nuts
@pytest.mark.parametrize("length", ["auto", "all"])
@pytest.mark.parametrize("shape", [0.25, 0.5, 1, 2, 4, 8])
def test_quadrature_draws_match_nuts_which_does_not_diverge(shape, length):
    tail, rng = tail_of(shape, 300, length), np.random.default_rng(1)
    trace = model.sample(tail, bl.Priors(), 4, 1000, rng)
    [draws] = quadrature.sample([tail], bl.Priors(), 4000, rng)
    assert not trace["sample_stats"]["diverging"].any()
    for name, ours in zip(("log_gap", "shape"), draws, strict=True):
        assert stats.ks_2samp(trace["posterior"][name].to_numpy().ravel(), ours).statistic < 0.06


@nuts
def test_the_direct_backend_takes_each_fits_own_data():
    for shape, length in ((0.7, 5), (3, 30)):
        tail, rng = tail_of(shape, 300, length), np.random.default_rng(1)
        posterior = model.sample(tail, bl.Priors(), 4, 500, rng, stored_direct)["posterior"]
        [draws] = quadrature.sample([tail], bl.Priors(), 4000, rng)
        for name, ours in zip(("log_gap", "shape"), draws, strict=True):
            assert stats.ks_2samp(posterior[name].to_numpy().ravel(), ours).statistic < 0.08


@pytest.mark.slow
@nuts
def test_both_samplers_give_the_same_scale():
    values = 5 + 3 * np.random.default_rng(0).weibull(1.5, 500)
    a, b = (
        bl.fit_minimum(values, inference="bayes", sampler=s, rng=0).draws["scale"].to_numpy()
        for s in ("nuts", "quadrature")
    )
    assert stats.ks_2samp(a.ravel(), b.ravel()).statistic < 0.08


def ranks(draw, runs):
    """The priors of threshold and scale are invariant, so any true values of them will do."""
    rng, priors, rows = np.random.default_rng(2), bl.Priors(1.5, 0.7), []
    for _ in range(runs):
        shape = rng.lognormal(np.log(1.5), 0.7)
        tail = lower_tail(np.sort(rng.weibull(shape, 200)), 0, "auto")
        log_gap, shapes = draw(tail, priors, rng)
        rows.append([np.mean(log_gap < np.log(tail.low / tail.width)), np.mean(shapes < shape)])
    return np.transpose(rows)


@pytest.mark.slow
def test_simulation_based_calibration_of_the_quadrature():
    for column in ranks(lambda t, p, rng: quadrature.sample([t], p, 500, rng)[0], 1500):
        assert stats.kstest(column, "uniform").pvalue > 0.01


@pytest.mark.slow
@nuts
def test_simulation_based_calibration_of_nuts():
    def draw(tail, priors, rng):
        posterior = model.sample(tail, priors, 1, 300, rng)["posterior"]
        return posterior["log_gap"].to_numpy(), posterior["shape"].to_numpy()

    for column in ranks(draw, 100):
        assert stats.kstest(column, "uniform").pvalue > 0.01


@pytest.mark.parametrize("shape", [0.25, 1, 8])
def test_the_grid_holds_the_mass(shape):
    """Against brute force on a far wider and finer grid."""
    tail, priors = tail_of(shape), bl.Priors()
    log_gap, t = np.linspace(-80, 15, 3000)[None], np.linspace(-3, 6, 300)
    slices = Slices(Stack([tail]), log_gap)
    table = [quadrature.log_density(slices, log_gap, np.full_like(log_gap, v), priors) for v in t]
    density = np.exp(table - np.max(table)).sum(axis=(0, 1))
    cdf = integrate.cumulative_trapezoid(density, initial=0)
    [(draws, _)] = quadrature.sample([tail], priors, 4000, np.random.default_rng(0))
    assert stats.kstest(draws, lambda g: np.interp(g, log_gap[0], cdf / cdf[-1])).statistic < 0.01


@pytest.mark.slow
@nuts
def test_the_model_works_as_any_pymc_model():
    fit = bl.fit_minimum(3 + np.random.default_rng(0).weibull(2, 400), inference="bayes", rng=0)
    with fit.model:
        prior = pm.sample_prior_predictive(50, random_seed=0)
        trace = pm.sample(500, tune=500, chains=2, cores=1, random_seed=0, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
    assert np.isfinite(trace["log_likelihood"]["tail"]).all()
    observed = trace["observed_data"]["tail"].to_numpy()
    assert prior["prior_predictive"]["tail"].shape == (1, 50, len(observed))
    assert (
        stats.ks_2samp(
            *(d["alpha"].to_numpy().ravel() for d in (trace["posterior"], fit.draws))
        ).statistic
        < 0.1
    )
    low, high = predicted["posterior_predictive"]["tail"].quantile([0.01, 0.99], ["chain", "draw"])
    assert ((low < observed) & (observed < high)).all()
    assert (high - low).max() < 2 * np.ptp(observed)


@pytest.mark.slow
@nuts
@pytest.mark.parametrize("refine", [False, True])
def test_nuts_can_drive_a_whole_run(refine, monkeypatch):
    monkeypatch.setattr(quadrature, "sample", None)
    monkeypatch.setattr(excesses, "sample", None)
    options = {"n_initial": 100, "batch_size": 50, "sampler": "nuts", "inference": "bayes"}
    r = bl.minimize(lambda x: x @ x, [(-1, 5), (-3, 3)], 200, rng=0, refine=refine, **options)
    assert r.box.tolist() == [[-1, 1], [-1, 1]]
    assert set(r.tree["draws"]["route"].to_numpy().ravel()) == {"posterior"}
