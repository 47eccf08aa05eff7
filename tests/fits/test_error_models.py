"""A fit's intervals allow for the errors as they are, and its groups have one likelihood."""

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats

import bayes_lookahead as bl
from bayes_lookahead.inference.residuals.correlation import Sequence, Serial
from benchmarks.audit import fit_models, fits
from benchmarks.problems import real
from tests.fits.models import TRUTH, T, decay, draws_of, fit, measured

PAIR = [(1, 100), (0, 3)]
NOISE = np.random.default_rng(1).normal(size=len(T))
LAGS = linalg.toeplitz(np.arange(len(T)))


def falling(x):
    return x[0] * np.exp(-x[1] * T)


def flat(r, group, name="y"):
    table = r.tree[group][name].to_numpy()
    return table.reshape(-1, *table.shape[2:])


@pytest.fixture(scope="module")
def proportional():
    return fit(falling, 100, falling([40, 0.6]) * (1 + 0.1 * NOISE), PAIR)


def test_proportional_errors_give_the_posterior_of_one_who_knows_them(proportional):
    y = proportional.tree["observed_data"]["y"].to_numpy()

    def exact(x):
        means = falling(x[..., None])
        squares = np.square(y / means - 1).sum(axis=-1)
        return -len(T) / 2 * np.log(squares) - np.log(means).sum(axis=-1)

    grid = np.mgrid[33:48:99j, 0.56:0.65:99j].reshape(2, -1)
    weights = special.softmax(exact(grid))
    means = grid @ weights
    spreads = np.sqrt(np.square(grid.T - means).T @ weights)
    assert (np.abs(draws_of(proportional).mean(axis=0) - means) < spreads / 2).all()
    assert draws_of(proportional).std(axis=0) == pytest.approx(spreads, 0.3)
    assert proportional.tree["scatter"]["power"].median() == 1
    assert proportional.notes[0].startswith("The errors grow with the value")
    assert proportional.model_check.status == "passed"


def test_residuals_alone_show_proportional_errors_too(proportional):
    y = proportional.tree["observed_data"]["y"].to_numpy()
    r = bl.least_squares(lambda x: y - falling(x), PAIR, 100, rng=0)
    assert draws_of(r).std(axis=0) == pytest.approx(draws_of(proportional).std(axis=0), 0.2)
    assert r.notes[0].startswith("The errors grow with the effect of one parameter")


def test_the_standard_errors_stay_classical(proportional):
    y = proportional.tree["observed_data"]["y"].to_numpy()
    x, covariance = optimize.curve_fit(lambda _, *x: falling(x), T, y, [40, 0.6])
    assert proportional.x == pytest.approx(x, 1e-5)
    errors = proportional.parameters["std_error"].to_numpy()
    assert errors == pytest.approx(np.sqrt(covariance.diagonal()), 0.01)


@pytest.mark.slow
def test_a_value_lies_within_its_interval_even_if_least_squares_does_not():
    moved = 0
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(1, 0.1, len(T))
        r = fit(falling, 100, falling([40, 0.6]) * noise, PAIR)
        value, low, high = r.parameters[["value", "low", "high"]].to_numpy().T
        assert ((low <= value) & (value <= high)).all()
        assert r.tree["fit"]["fitted"].to_numpy() == pytest.approx(falling(value), 0.01)
        moved += ((r.x < low) | (r.x > high)).any()
    assert moved


def test_the_log_likelihood_is_that_of_the_drawn_errors():
    drift = np.linalg.cholesky(0.8**LAGS) @ NOISE + np.sin(T)
    y = falling([40, 0.3]) * (1 + 0.1 * drift)
    r = fit(falling, 100, y, PAIR)
    drawn = [
        flat(r, "scatter", name) for name in ("sigma", "power", "floor", "correlation", "white")
    ]
    assert np.median(drawn[3]) > 0.4
    responses = r.tree["evaluations"]["response"].to_numpy()
    steps = np.arange(1, len(T) + 1)
    rows = list(zip(draws_of(r), flat(r, "log_likelihood"), *drawn, strict=True))
    for x, stored, [sigma], power, floor, next_to, white in rows[::100]:
        rho = next_to / (1 - white)
        matrix = np.minimum.outer(steps, steps) / (len(T) / 2) if rho == 1 else rho**LAGS
        root = np.linalg.cholesky((1 - white) * matrix + white * np.eye(len(T)))
        # The sizes are those at one of the evaluated points.
        sizes = (responses**2 + (floor * y.max()) ** 2) ** (power / 2)
        sizes *= sigma / stats.gmean(sizes, axis=1, keepdims=True)
        news = np.linalg.solve(root, ((y - falling(x)) / sizes).T).T
        exact = stats.norm.logpdf(news) - np.log(sizes * root.diagonal())
        assert np.abs(exact - stored).max(axis=1).min() < 0.02


@pytest.mark.many_cases
@pytest.mark.parametrize("loss", ["cauchy", "soft_l1", "linear"])
def test_outliers_do_not_pass_for_another_kind_of_errors(loss):
    y = falling([40, 0.6]) + NOISE + 14 * np.isin(range(len(T)), [3, 17])
    r = fit(falling, 100, y, PAIR, loss=loss)
    ratios = draws_of(r).std(axis=0) / r.parameters["std_error"].to_numpy()
    assert ratios == pytest.approx(1, abs=1 if loss == "linear" else 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shared by the curves", "accumulating"])
def test_other_correlations_give_the_intervals_of_their_covariance(kind):
    if kind == "accumulating":
        covariance = np.minimum.outer(T, T) + T[1]
    else:
        covariance = np.kron(np.eye(len(T)), 0.8 + 0.2 * np.eye(4))
    curves = len(covariance) // len(T)

    def model(x):
        return np.outer(x[0] + x[1] * T, np.ones(curves))

    def spread(seed, sigma=None):
        errors = np.random.default_rng(seed).multivariate_normal(0 * covariance[0], covariance)
        y = model([5, 2]) + errors.reshape(-1, curves)
        return draws_of(fit(model, 80, y, [(-50, 50)] * 2, sigma=sigma))[:, 1].std()

    assert np.median(list(map(spread, range(3)))) == pytest.approx(spread(0, covariance), 0.3)


@pytest.mark.parametrize("gains", [np.ones(8), np.r_[2, 1, -0.5, 1e-3, 3, -1, 1, 0.2]])
def test_a_drift_is_whitened_as_its_matrix_would_be(gains):
    at = np.r_[3, 2, 1, 0, 3, 2, 1, 0.0]
    serial = Serial(Sequence.along([np.arange(8)], at), 0.7, 0.3, gains)
    drift = np.kron(np.eye(2), 0.7 ** LAGS[:4, :4]) * np.outer(gains, gains)
    root = np.linalg.cholesky(0.7 * drift + 0.3 * np.eye(8))
    assert pytest.approx(root * np.sign(gains)) == serial.colour(np.eye(8)).T
    assert serial.whiten(root.T) == pytest.approx(np.diag(np.sign(gains)))
    assert serial.log_diagonal == pytest.approx(np.log(root.diagonal()))


def test_a_covariance_matrix_is_curve_fits(tmp_path):
    covariance = 0.01 * 0.8**LAGS * np.sqrt(np.outer(1 + T, 1 + T))
    y = decay(TRUTH) + np.linalg.cholesky(covariance) @ NOISE
    r = bl.load(fit(observed=y, sigma=covariance).save(tmp_path / "run.nc"))
    x, found = optimize.curve_fit(lambda _, *x: decay(x), T, y, TRUTH, covariance, True)
    errors = np.sqrt(found.diagonal())
    assert r.x == pytest.approx(x, 1e-4)
    assert r.parameters["std_error"].to_numpy() == pytest.approx(errors, 0.01)
    assert draws_of(r).std(axis=0) == pytest.approx(errors, 0.1)
    exact = stats.multivariate_normal(y, covariance).logpdf(decay(draws_of(r).T[..., None]))
    assert flat(r, "log_likelihood").sum(axis=1) == pytest.approx(exact, abs=0.15)
    assert r.model_check.status == "passed"


@pytest.mark.parametrize(
    ("matrix", "why"), [(np.ones((25, 25)), "positive definite"), (np.tri(25), "symmetric")]
)
def test_a_matrix_that_is_no_covariance_is_refused(matrix, why):
    with pytest.raises(ValueError, match=why):
        fit(sigma=matrix)


def test_overdispersed_counts_are_negative_binomial_in_every_group():
    import arviz as az

    counts = np.random.default_rng(0).negative_binomial(3, 3 / (3 + falling([45, 0.2])))
    r = fit(falling, 100, counts, PAIR, likelihood="poisson")
    means = falling(draws_of(r).T[..., None])
    excess = flat(r, "scatter", "sigma") ** 2 - 1
    by_square = flat(r, "scatter", "power")[:, None] == 1
    shape = np.where(by_square, counts.mean(), falling(r.x)) / excess
    exact = stats.nbinom.logpmf(counts, shape, shape / (shape + means))
    assert np.median(np.abs(flat(r, "log_likelihood") - exact)) < 0.01
    new = flat(r, "posterior_predictive")
    assert np.mean((new - means) ** 2 / (means + means**2 / shape)) == pytest.approx(1, abs=0.1)
    assert "y" in az.plot_ppc_rootogram(r.tree).viz["plot"]


@pytest.mark.many_cases
@pytest.mark.parametrize("grid", [{"integer": True}, {"step": 0.5}])
def test_every_group_has_the_rounded_draws(grid):
    y = measured(sigma=0.3) - 1
    r = fit(falling, 100, y, [bl.Parameter(0, 20, **grid), (0, 3)], sigma=0.3)
    means = falling(draws_of(r).T[..., None])
    assert np.abs(flat(r, "log_likelihood") - stats.norm.logpdf(y, means, 0.3)).mean() < 0.01
    ends = np.quantile(means, [0.05, 0.95], axis=0, method="inverted_cdf").T
    assert r.tree["fit"]["band"].to_numpy() == pytest.approx(ends, abs=0.01)


def test_options_alone_are_drawn_by_their_likelihood():
    import arviz as az

    rates = {"slow": 0.69, "middle": 0.7, "fast": 0.72}
    bounds = {"kind": bl.Choice(list(rates))}
    r = fit(lambda p: decay([5, rates[p["kind"]], 1]), 10, bounds=bounds, sigma=0.1)
    logs = [stats.norm.logpdf(measured(), decay([5, k, 1]), 0.1).sum() for k in rates.values()]
    shares = np.mean(draws_of(r) == np.arange(3), axis=0)
    assert shares == pytest.approx(special.softmax(logs), abs=0.04)
    assert np.isfinite(az.loo(r.tree).elpd)


def test_one_compartment_does_not_fit_three_curves_of_two():
    drug = fit_models.HARD["drug, three doses"]
    hours, doses = fit_models.HOURS[:, None], fit_models.DOSES
    noise = np.random.default_rng(0).normal(1, 0.05, (len(hours), len(doses)))
    y = drug([6, 5, 30, 10, 60, 0]).reshape(len(doses), -1).T * noise
    bounds = {"clearance": (1, 30), "volume": (5, 200)}

    def one(p):
        return doses / p["volume"] * np.exp(-p["clearance"] / p["volume"] * hours)

    r = bl.least_squares(one, bounds, 100, y, hours[:, 0], likelihood="lognormal", rng=0)
    assert r.model_check.status == "failed"
    assert r.model_check.message.startswith("The model does not fit")
    assert repr(r).index("does not fit") < repr(r).index("volume")
    stored = r.tree["model_check"]
    assert r.model_check.p_value == (stored["replicated"] <= stored["observed"]).mean()


@pytest.mark.slow
def test_a_lamps_flicker_gives_the_intervals_of_its_covariance():
    rng = np.random.default_rng(0)
    spectrum = np.exp(-(np.linspace(-1.5, 1.5, 6) ** 2))

    def model(x):
        return np.outer(falling(x), spectrum)

    m = model([10, 0.2])
    covariance = linalg.block_diag(*(np.outer(row, row) for row in 0.03 * m))
    covariance += 0.03**2 * np.eye(m.size)
    y = m * rng.normal(1, 0.03, (len(T), 1)) + rng.normal(0, 0.03, m.shape)
    found, told = (fit(model, 80, y, PAIR, sigma=one) for one in (None, covariance))
    assert draws_of(found).std(axis=0) == pytest.approx(draws_of(told).std(axis=0), 0.35)
    assert found.notes[0].startswith("Each row is off by a factor of its own")
    assert found.model_check.status != "failed"


@pytest.mark.slow
@pytest.mark.parametrize(
    "errors", ["proportional", "correlation .8", "overdispersed counts", "stochastic counts"]
)
def test_the_intervals_hold_for_errors_of_each_kind(errors):
    rows = [fits.intervals_of(("decay", errors, k))[0] for k in range(12)]
    for column in "parameters", "new measurements", "checked":
        assert np.mean([row[column] for row in rows]) > 0.72


@pytest.mark.slow
@pytest.mark.skipif(not real.SOURCE.exists(), reason="NIST's data are in ../shared")
@pytest.mark.parametrize("name", ["Chwirut2", "Kirby2", "Thurber"])
def test_nists_certified_values_stand_whatever_the_errors(name):
    module = real.module()
    y, t = np.loadtxt(module.DATA / "nist" / f"{name}.dat", skiprows=60).T
    problem = module.problem(name)
    budget = 100 * len(problem.bounds)
    r = bl.least_squares(lambda x: problem.residuals(x) + y, problem.bounds, budget, y, t, rng=0)
    table = r.parameters
    assert table["value"].to_numpy() == pytest.approx(problem.x_best, 1e-4)
    assert table["value"].between(table["low"], table["high"]).all()


@pytest.mark.slow
def test_an_epidemics_noise_is_allowed_for_where_its_curve_bends():
    def infected(x, seed):
        rng = np.random.default_rng(seed)
        well, ill = 1990, [10]
        for _ in range(40):
            new = rng.binomial(well, -np.expm1(-x[0] * ill[-1] / 2000))
            well -= new
            ill.append(ill[-1] + new - rng.binomial(ill[-1], -np.expm1(-x[1])))
        return np.array(ill[1:], float)

    bounds = [(0.1, 1.5), (0.05, 0.6)]
    runs = [
        bl.least_squares(infected, bounds, 500, infected([0.5, 0.2], k), noisy=True, rng=k)
        for k in range(6)
    ]
    rates = np.array([draws_of(r)[:, 0] for r in runs])
    assert np.median(np.abs(rates.mean(axis=1) - 0.5) / rates.std(axis=1)) < 1.6
