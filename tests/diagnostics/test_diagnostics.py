import os
import re
import signal
import threading

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import rosen

import bayes_lookahead as bl
from bayes_lookahead.diagnostics import verdict
from bayes_lookahead.inference.multistart import basins
from bayes_lookahead.inference.weibull import model, quadrature
from bayes_lookahead.inference.weibull.estimate import Sample
from tests.support import SQUARE, bowl, nuts

pytestmark = nuts
GROUPS = {
    "posterior",
    "sample_stats",
    "prior",
    "log_prior",
    "posterior_predictive",
    "observed_data",
    "log_likelihood",
    "verdict",
}


def judged(measured):
    row = verdict.row(verdict.findings(measured, "posterior"), 5, measured)
    return row["flagged"], row["verdict"]


def flagged(values):
    return bl.fit_minimum(values, rng=0).diagnose()["verdict"]["flagged"].item()


@pytest.mark.slow
def test_arviz_takes_the_tree_of_a_loaded_run(tmp_path):
    bounds = {"speed": (-3, 3), "gap": (-3, 3)}
    r = bl.minimize(lambda p: bowl(list(p.values())), bounds, 600, rng=0, refine=False)
    tree = bl.load(r.save(tmp_path / "run.nc")).diagnose()
    assert set(tree.children) == GROUPS
    summary = az.summary(tree, var_names=["alpha"])
    assert "alpha[speed 1 to 3, gap -1 to 1]" in summary.index
    assert summary["r_hat"].astype(float).max() < 1.02
    one = tree.sel(box=["whole domain"])
    for plot in (az.plot_trace, az.plot_rank, az.plot_pair):
        assert plot(one, var_names=["alpha", "shape"]).viz["figure"].item().axes
    assert np.isfinite(az.psense_summary(tree)[["prior", "likelihood"]]).all(axis=None)
    assert np.isfinite(az.loo(one).elpd)
    assert az.plot_ppc_dist(one).viz["figure"].item().axes


def test_any_box_can_be_asked_for_in_the_users_sign():
    r = bl.minimize(lambda x: 5 - bowl(x), SQUARE, 600, rng=0, maximize=True, n_initial=400)
    tree = r.diagnose([{"x0": 2, "x1": 1}])
    assert list(tree["posterior"]["box"]) == ["x0 1 to 3, x1 -1 to 1"]
    assert tree["posterior"]["alpha"].min() >= tree["observed_data"]["tail"].max()
    assert tree["posterior"]["alpha"].median() == pytest.approx(5, abs=0.2)
    with pytest.raises(ValueError, match="at most 2"):
        r.diagnose([{"x0": 3}])


def test_log_likelihood_sums_to_the_censored_weibulls():
    values = np.sort(2 + np.random.default_rng(0).weibull(1.5, 100))
    tree = bl.fit_minimum(values, rng=0).diagnose().isel(chain=0, draw=0)
    law = stats.weibull_min(*(tree["posterior"][n].item() for n in ("shape", "alpha", "scale")))
    expected = law.logpdf(values[:10]).sum() + 90 * law.logsf(values[9])
    assert tree["log_likelihood"]["tail"].sum() == pytest.approx(expected)


@pytest.mark.slow
def test_the_verdict_is_quiet_on_true_weibull_samples():
    rng = np.random.default_rng(0)
    samples = [rng.weibull(shape, 1000) for shape in [0.5, 1, 2, 5, 8] * 6]
    assert sum(map(flagged, samples)) <= 3


def test_the_verdict_flags_two_components():
    rng = np.random.default_rng(0)
    samples = [np.r_[1 + rng.weibull(1.5, 995), 0.2 * rng.random(5)] for _ in range(5)]
    assert all(map(flagged, samples))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("r_hat", 1.1, "R-hat"),
        ("ess", 50, "effective"),
        ("divergences", 20, "diverged"),
        ("distance", 0.5, "differ from NUTS"),
        ("tail_p", 0.001, "uneven"),
        ("prior_shift", 0.49, "prior"),
        ("tail_shift", 0.49, "how many values"),
    ],
)
def test_each_check_can_object(name, value, words):
    sound = dict(
        r_hat=1, ess=900, divergences=0, distance=0, tail_p=0.5, prior_shift=0, tail_shift=0
    )
    assert not judged(sound)[0]
    assert words in judged(sound | {name: value})[1]
    assert judged(sound | {name: np.nan})[0]


@pytest.mark.slow
def test_a_default_run_has_the_model_of_its_searches_checked(refined, tmp_path):
    tree = refined.diagnose()
    assert set(tree.children) == {*GROUPS, "searches"}
    searches = tree["searches"]
    assert not searches["verdict"]["flagged"]
    assert searches["posterior"]["alpha"].max() <= refined.fun
    assert az.summary(searches, var_names=["shape", "scale"])["r_hat"].astype(float).max() < 1.02
    assert "the multistart model</td>" in refined.report(tmp_path / "page.html").read_text()


@pytest.fixture(scope="module")
def under_way():
    return bl.minimize(rosen, [(-3, 4)] * 6, 150, rng=0)


@pytest.fixture(scope="module")
def diagnosed(under_way):
    return under_way.diagnose()


def objections(r, tree):
    box = tree["verdict"].to_dataset().set_index(box="ranges").sel(box=r.draws["box"][0].item())
    return box["verdict"].item(), tree["searches/verdict/verdict"].item()


@pytest.mark.slow
def test_labels_are_short_and_boxes_without_a_fit_share_one_row(under_way, diagnosed):
    verdicts = diagnosed["verdict"].to_dataset().to_dataframe()
    assert list(verdicts.index[:2]) == ["whole domain", "selected box"]
    assert verdicts.index.str.len().max() <= 40 and verdicts.index.is_unique
    assert verdicts["verdict"].str.startswith("Not fitted").sum() == 1
    assert all(label in "; ".join(verdicts["ranges"]) for label in under_way.draws["box"].values)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning:arviz_stats")
def test_a_verdict_repeats_what_arviz_objects_to(diagnosed):
    fits = [diagnosed.sel(box=name) for name in diagnosed["posterior"]["box"].values]
    for fit in [*fits, diagnosed["searches"]]:
        words = fit["verdict/verdict"].item()
        objects = az.loo(fit).warning or (az.psense_summary(fit)["diagnosis"] != "✓").any()
        assert objects and not words.startswith("Sound")
        worst = az.psense_summary(fit)["prior"].max()
        assert fit["verdict/prior_sensitivity"] == pytest.approx(worst, abs=1e-3)


@pytest.mark.parametrize(("name", "value"), [("pareto_k", 0.8), ("prior_sensitivity", 0.06)])
def test_what_arviz_objects_to_is_not_sound(name, value):
    quiet = {"r_hat": 1, "pareto_k": 0.5, "prior_sensitivity": 0.04}
    assert judged(quiet) == (False, "Sound: all checks pass.")
    flagged, words = judged(quiet | {name: value})
    assert not flagged and words.startswith("Weak evidence") and f"{value:.2f}" in words


@pytest.mark.slow
def test_the_draws_that_a_run_used_pass(under_way, diagnosed):
    tree = diagnosed
    assert not any("draws" in words or "follow" in words for words in objections(under_way, tree))
    assert tree["verdict/distance"][1] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spoil", "which", "words"),
    [
        ("boxes/threshold", lambda v: v.max("draw") + 20 * (v - v.max("draw")), 0, "do not follow"),
        ("boxes/shape", lambda v: 3 * v, 0, "differ from NUTS"),
        ("boxes/alpha", lambda v: v.max("draw") + 0 * v, 0, "do not follow"),
        ("multistart/gap", lambda v: v + 1, 1, "does not follow"),
    ],
)
def test_the_verdict_objects_to_spoilt_draws(under_way, name, spoil, which, words):
    tree = under_way.tree.copy(deep=True)
    tree[name].values[...] = spoil(tree[name]).transpose(*tree[name].dims)
    assert words in objections(under_way, bl.Result(tree).diagnose())[which]


@pytest.mark.slow
def test_the_verdict_objects_to_a_sampler_that_is_wrong(monkeypatch):
    def too_sure(*arguments):
        return [(log_gap - 3, shape) for log_gap, shape in sample(*arguments)]

    sample = quadrature.sample
    with monkeypatch.context() as patch:
        patch.setattr(quadrature, "sample", too_sure)
        patch.setattr(basins, "log_states", lambda *_: np.array([[-9.0, 0], [-9, 0]]))
        r = bl.minimize(rosen, [(-3, 4)] * 6, 150, rng=0)
    assert all("differ from NUTS" in words for words in objections(r, r.diagnose()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Every value was")
def test_boxes_without_a_tail_get_a_verdict_too():
    tree = bl.minimize(lambda x: 1.0, SQUARE, 100, rng=0).diagnose()
    assert tree["verdict"]["verdict"].str.startswith("Not fitted").all()


@pytest.mark.slow
def test_the_verdicts_say_how_much_the_prior_decides(under_way, diagnosed):
    box, searches = objections(under_way, diagnosed)
    assert re.search(r"prior moves the median by \d+ percentiles", box)
    halved = under_way.rescore(priors=bl.Priors(under_way.constants.shape / 2))
    [stated] = re.findall(r"halved it is (\d+)%", searches)
    gap = halved.tree["multistart/gap"].to_numpy()
    assert int(stated) / 100 == pytest.approx(np.mean(gap > 0), abs=0.03)


@pytest.mark.slow
def test_a_converged_box_is_checked_on_the_draws_that_were_used():
    r = bl.minimize(lambda x: bowl(x) ** 0.75, SQUARE, 300, rng=0)
    assert r.draws["search"][0] == "converged"
    assert "checks pass" in objections(r, r.diagnose())[0]
    tree = r.tree.copy(deep=True)
    tree["boxes/threshold"].values[0] = r.fun - 100 * (r.fun - r.draws["threshold"][0])
    assert bl.Result(tree).diagnose()["verdict/distance"][1] > 0.2


@pytest.mark.slow
def test_an_exact_threshold_is_not_called_sound():
    r = bl.minimize(np.sum, SQUARE, 200, rng=0)
    assert objections(r, r.diagnose())[0].startswith("Not checked")


@pytest.mark.slow
def test_ctrl_c_while_nuts_samples_interrupts(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell may ignore it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    tail, rng = Sample(np.arange(9.0)).tail("all"), np.random.default_rng(0)
    model.sample(tail, bl.Priors(), 4, 10, rng)  # Compile first.
    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.sample(tail, bl.Priors(), 4, 1_000_000, rng)
