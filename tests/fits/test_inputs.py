"""Tables by the names of their axes, priors of scipy's newer kind, and known responses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_lookahead as bl
from bayes_lookahead.evaluation.measurements import as_response, misfit_of
from bayes_lookahead.evaluation.simulator.curves import Curve
from bayes_lookahead.space import priors
from tests.fits.models import BOUNDS, T, decay, draws_of, measured

NORMAL = stats.Normal(mu=1.0, sigma=0.123456789012)


@pytest.mark.parametrize("doses", [3, 2])
def test_a_models_axes_are_matched_by_name(doses):
    table = xr.DataArray(np.arange(3.0 * doses).reshape(3, doses), dims=("time", "dose"))
    misfit = misfit_of(table, None, 1 + table.T, "linear", 1)
    assert (as_response(table.T, misfit, 0) == table.to_numpy().ravel()).all()
    assert (misfit.sigma == 1 + misfit.observed).all()


def test_a_node_of_spice_is_no_unit():
    curve = Curve(None, 2, 1, np.array([1.0]), measured=("t (s)", "U (V)"))
    assert curve.read("t (s),v(out)\n0,0\n2,4\n") == [2]


@pytest.mark.parametrize(
    "law",
    [
        stats.truncate(NORMAL, lb=0),
        stats.Mixture([NORMAL, 2 * NORMAL - 0.5], weights=[1 / 3, 2 / 3]),
        stats.exp(NORMAL),
        3 * stats.make_distribution(stats.gamma)(a=2),
        *([stats.Logistic()] if hasattr(stats, "Logistic") else []),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_prior_of_scipys_newer_kind_is_kept_as_text(law):
    text = priors.as_text("a", law, 0.5, 3)
    x = np.linspace(0.5, 3, 7)
    assert priors.Prior(text, 0.5, 3, False).log_density(x) == pytest.approx(law.logpdf(x), 1e-12)
    assert priors.as_text("a", text, 0.5, 3) == text


def test_a_priors_text_may_hold_infinity():
    text = priors.as_text("a", "truncnorm(-5, inf, 1, 0.2)", 0, 3)
    assert text == priors.as_text("a", stats.truncnorm(-5, np.inf, 1, 0.2), 0, 3)


@pytest.mark.many_cases
@pytest.mark.parametrize("more", ["curve", "row"])
def test_known_responses_count_when_there_is_more_to_predict(more):
    observed = pd.DataFrame({"level": measured()})
    earlier = bl.least_squares(decay, BOUNDS, 60, observed, T, rng=0)
    t = np.r_[T, 12] if more == "row" else T
    wider = observed.reindex(range(len(t)), columns=["level", "rate"][: 1 + (more == "curve")])

    def model(x):
        excess = x[0] * np.exp(-x[1] * t)
        return np.c_[excess + x[2], x[1] * excess][:, : wider.shape[1]]

    r = bl.least_squares(model, BOUNDS, 60, wider, t, known=earlier, rng=0)
    assert r.tree["known"]["usable"].all()
    assert r.fun == pytest.approx(earlier.fun)
    ends = np.quantile([model(x)[-1, -1] for x in draws_of(r)], [0.05, 0.95])
    assert r.tree["fit"]["band"][-1].to_numpy() == pytest.approx(ends, 0.02)
