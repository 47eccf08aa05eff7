import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import LinearConstraint

import bayes_lookahead as bl
from bayes_lookahead.cli.parser import build_parser
from bayes_lookahead.cli.problem_file.problem import read_problem
from bayes_lookahead.cli.targets import resolve_target
from bayes_lookahead.driver.minimize import optimize
from bayes_lookahead.inference import multistart
from bayes_lookahead.inference.multistart import Minima
from bayes_lookahead.options import Options
from bayes_lookahead.storage import files, netcdf
from tests.support import SQUARE, Counted, assert_counts, bowl, noisy_bowl

#: Files as each format version first wrote them. They are never regenerated.
STORED = Path(__file__).parent / "stored"
RUNS = {
    "refined": lambda: bl.minimize(bowl, SQUARE, 100, rng=2**70),
    "published": lambda: bl.minimize(bowl, SQUARE, 100, refine=False, maximize=True),
    "noisy": lambda: bl.minimize(noisy_bowl, SQUARE, 100, noisy=True),
    "names": lambda: bl.minimize(lambda p: p["α/β"], {"α/β": (0, 1), "value": (2, 2)}, 30),
    "all failed": lambda: bl.minimize(lambda x: 1 / 0, SQUARE, 10, on_error="fail"),
    "one value": lambda: bl.minimize(bowl, SQUARE, 1),
    "not begun": lambda: bl.Optimizer(SQUARE, 10).result(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_saved_run_comes_back_whole(name, tmp_path):
    r = RUNS[name]()
    loaded = bl.load(r.save(tmp_path / "run.nc"))
    xr.testing.assert_equal(loaded.tree, r.tree)
    assert repr(loaded) == repr(r)
    assert loaded.p_within(0.1) == r.p_within(0.1)
    if r.success:
        assert_counts(loaded, -1 if name == "published" else 1)
    assert loaded.to_dataframe().equals(r.to_dataframe())
    xr.testing.assert_identical(bl.load(loaded.save(tmp_path / "run.nc")).tree, loaded.tree)


def test_truncated_and_foreign_files(refined, tmp_path):
    path = refined.save(tmp_path / "run.nc")
    half = path.read_bytes()[: path.stat().st_size // 2]
    other = bytes(xr.Dataset({"a": ("x", [1])}).to_netcdf())
    cases = {b"": "empty", b"a,b\n": "not netCDF", other: "some other", half: "truncated"}
    for content, message in cases.items():
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            bl.load(path)


def test_a_variable_keeps_any_name():
    names = ["$k$", "-x", "e\N{COMBINING ACUTE ACCENT}", "é", "²", "a\nb", "a ", "α" * 200, "k"]
    tree = xr.DataTree.from_dict(
        {"draws": xr.Dataset({n: ("x", [k]) for k, n in enumerate(names)})}
    )
    with netcdf.opened(bytes(netcdf.to_bytes(tree))) as stored:
        assert {"é", "k"} < set(stored["draws"].data_vars)
        xr.testing.assert_identical(netcdf.restored(stored.load()), tree)


def test_newer_and_oversized_files(refined, tmp_path, monkeypatch):
    newer = refined.tree.copy()
    newer.attrs["format_version"] = 99
    path = files.save_tree(newer, tmp_path / "run.nc")
    with pytest.raises(ValueError, match="version 99"):
        bl.load(path)
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="limit"):
        bl.load(path)


def test_a_failed_save_keeps_the_earlier_file(refined, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "run.nc"
    path.write_text("earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        refined.save(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["earlier"]


def test_version_1_run_opens(tmp_path):
    r = bl.load(STORED / "run-1.nc")
    assert (r.nfev, r.box.tolist()) == (60, [[1, 3], [-1, 1]])
    assert r.x == pytest.approx([2, -0.5], abs=1e-4)
    assert "What was found" in r.report(tmp_path / "page.html", diagnostics=False).read_text()
    assert bl.compare(r).table()["question"].str.contains("interval").any()


def test_version_1_run_keeps_its_figures(tmp_path):
    saved = xr.load_dataset(STORED / "run-1.nc", group="result")
    r = bl.load(bl.load(STORED / "run-1.nc").save(tmp_path / "again.nc"))
    assert r.p_correct == saved["p_correct"]
    assert r.minimum_interval(0.9)[0] == np.sort(saved["minimum"])[99]
    assert r.p_within(0.01) == np.mean(saved["minimum"] >= r.fun - 0.01)
    with pytest.raises(ValueError, match="format version 1"):
        r.draws  # noqa: B018


def test_version_2_run_opens(tmp_path):
    r = bl.load(STORED / "run-2.nc")
    assert (r.nfev, r.box.tolist()) == (200, [[1, 3], [-1, 1]])
    assert_counts(r)
    assert "the selected box" in r.report(tmp_path / "page.html", diagnostics=False).read_text()
    assert len(bl.compare(r).table()) > 1


def test_version_1_checkpoint_resumes(tmp_path):
    path, fun = shutil.copy(STORED / "checkpoint-1.jsonl", tmp_path), Counted(bowl)
    r = bl.minimize(fun, SQUARE, 80, rng=0, checkpoint=path)
    assert (r.nfev, len(fun.calls)) == (80, 20)
    stored = bl.load(STORED / "run-1.nc").tree["evaluations"]["value"]
    assert np.isin(stored, r.tree["evaluations"]["value"]).all()
    repeated = np.isin([bowl(x) for x in fun.calls], stored[stored > 1e-9])
    assert repeated.tolist() == [True] + [False] * 19  # The file does not know its objective.
    assert bl.minimize(Counted(bowl, stop_at=0), SQUARE, 80, rng=0, checkpoint=path).fun == r.fun


def test_version_1_problem_file_reads():
    command, bounds, options = read_problem(STORED / "problem-1.toml")
    assert command({"rate": 0.25, "staff": 3}).value == 0.25
    assert bounds == {"rate": bl.Parameter(0, 1), "staff": bl.Parameter(1, 9, integer=True)}
    assert options == {"budget": 50, "seed": 1}


MIXED = {"a": (-3, 3), "b": bl.Parameter(-3, 3, step=0.25), "kind": bl.Choice(["thin", None, 2])}
#: The options with which `run-3.nc` and `checkpoint-2.jsonl` were written.
REAL = {
    "x0": {"a": 0, "b": 0, "kind": "thin"},
    "constraints": LinearConstraint([[1, 1, 0]], ub=2),
    "n_constraints": 1,
    "rng": 0,
}


def limited(p):
    return bowl([p["a"], p["b"]]) + (p["kind"] is not None), [p["a"] - 1.5]


def test_version_3_run_opens(tmp_path):
    r = bl.load(STORED / "run-3.nc")
    assert (r.nfev, r.maxcv, r.tree["known"].sizes["point"]) == (80, 0, 1)
    assert r.params == {"a": pytest.approx(1.5, abs=1e-3), "b": -0.5, "kind": None}
    assert_counts(r)
    assert "g1 is at its limit" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


def test_version_2_checkpoint_resumes(tmp_path):
    """It holds known points, an asynchronous stretch, an outage and a lowered budget."""
    path, fun = shutil.copy(STORED / "checkpoint-2.jsonl", tmp_path), Counted(limited)
    r = bl.minimize(fun, MIXED, 90, checkpoint=path, **REAL)
    assert (r.nfev, r.nfail, len(fun.calls)) == (90, 0, 10)
    stored = bl.load(STORED / "run-3.nc").tree["evaluations"]["value"]
    assert np.isin(stored, r.tree["evaluations"]["value"]).all()


def test_version_2_problem_file_reads(tmp_path):
    command, bounds, options = read_problem(STORED / "problem-2.toml")
    assert command.run_in(tmp_path, {"a": 0.25, "n": 4, "kind": "thin"}).outputs == [0.25, -2]
    assert (bounds["n"].step, bounds["kind"].options) == (2, ("thin", "thick"))
    options.pop("rescore")
    assert bl.Optimizer(bounds, **options).ask(1)[0].params == {"a": 0.5, "n": 2, "kind": "thin"}


def test_version_4_run_opens(tmp_path):
    r = bl.load(STORED / "run-4.nc")
    assert (r.nfev, r.outputs) == (17, {"mass": pytest.approx(5.08834)})
    assert r.parameters["std_error"].tolist() == pytest.approx([0.076, 0.092], abs=1e-3)
    assert np.isnan(r.residuals).tolist() == [False, False, True, False]
    assert r.draws["shape"].dims == ("box", "draw")
    assert_counts(r)
    assert "Standard error" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


def test_version_4_keeps_the_prior_that_it_used():
    """Its draws of a lower minimum follow from its own data and constants."""
    r = bl.load(STORED / "run-4.nc")
    data, c = r.minima_at(-1), r.constants
    assert (c.single_by_sharpness, c.reach_by_sharpness, data.correlation) == (1.16, 0, 0)
    assert data.sharpness == r.tree["evidence/steepness"][-1]
    rng, ordered = np.random.default_rng(0), np.zeros(2, dtype=bool)
    again = multistart.sample(data, c, r.settings.fit, ordered, 4000, rng)
    stored = r.tree["multistart/gap"].to_numpy()
    assert np.mean(again.gap > 0) == pytest.approx(np.mean(stored > 0), abs=0.02)


def test_version_5_run_opens(tmp_path):
    r = bl.load(STORED / "run-5.nc")
    assert (r.nfev, r.constants.reach_by_correlation) == (60, 1.95)
    assert r.minima_at(-1).sharpness == r.tree["evidence/sharpness"][-1] != 0
    assert_counts(r)
    assert "60 evaluations" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


def test_version_3_checkpoint_resumes_under_its_problem_file(tmp_path):
    path = shutil.copy(STORED / "checkpoint-3.jsonl", tmp_path)
    args = build_parser().parse_args(["run", str(STORED / "problem-3.toml")])
    target = resolve_target(args)
    budget = target.options.pop("budget")
    options = Options(checkpoint=path, name=target.name, **target.options)
    assert (options.tolerance, options.best_possible, options.misfit.loss) == (0.5, 0.25, "huber")
    r, stored = optimize(target.fun, target.bounds, budget, options), bl.load(STORED / "run-4.nc")
    for name in ("response", "outputs"):
        was, now = (run.tree["evaluations"][name][:, 0] for run in (stored, r))
        assert np.isin(was, now).all()


def test_version_6_run_opens_and_is_rescored():
    r = bl.load(STORED / "run-6.nc")
    assert (r.nfev, r.landscape) == (60, "hidden")
    assert_counts(r)
    assert r.rescore().p_within(0.01) == pytest.approx(r.p_within(0.01), abs=0.04)
    assert r.rescore(landscape="typical").p_correct > r.p_correct


def test_a_rescored_version_6_run_no_longer_favours_a_box_with_one_poor_value():
    stored = bl.load(STORED / "run-6.nc")
    assert stored.draws["block_minima"][1].count() == 1
    was, now = (
        (r.draws["alpha"] == r.draws["alpha"].min("box")).mean("draw")[:2].to_numpy()
        for r in (stored, stored.rescore())
    )
    assert was == pytest.approx([0.27, 0.50], abs=0.01)
    assert now == pytest.approx([0.37, 0.24], abs=0.04)


def test_a_released_noisy_run_keeps_its_figures(tmp_path):
    r = bl.load(STORED / "noisy-run-5.nc")
    estimate = r.to_dataframe().query("origin == 'estimate'")["value"]
    assert (r.fun, r.fun_error) == pytest.approx((estimate.mean(), estimate.sem()))
    assert r.p_within(0.1) == np.mean(np.abs(r.tree["result"]["minimum"] - r.fun) <= 0.1)
    assert "its rivals" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


@pytest.mark.parametrize("budget", [120, 300])
def test_a_released_noisy_checkpoint_resumes(budget, tmp_path):
    path = shutil.copy(STORED / "noisy-checkpoint-3.jsonl", tmp_path)
    fun = Counted(noisy_bowl)
    r = bl.minimize(fun, SQUARE, budget, rng=0, noisy=True, checkpoint=path, same_objective=True)
    assert (r.nfev, len(fun.calls), r.success) == (budget, budget - 120, True)
    assert not r.to_dataframe().duplicated(["x0", "x1", "seed"]).any()
    assert np.isfinite([r.fun_error, *r.minimum_interval()]).all()
    assert bowl(r.x) < 0.3


def test_version_7_run_opens_and_is_rescored(tmp_path):
    r = bl.load(STORED / "run-7.nc")
    assert_counts(r)
    assert r.fun == np.median(r.tree["finalists"]["draws"][0])
    assert r.rescore().p_within(0.1) == pytest.approx(r.p_within(0.1), abs=0.05)
    assert "its rivals" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


def test_version_8_run_opens_with_its_prior_and_its_check(tmp_path):
    r = bl.load(STORED / "run-8.nc")
    assert r.posterior_check.status == "checked"
    assert r.parameters["note"]["k"] == "has a prior"
    assert r.tree["log_likelihood"]["y"].shape[-1] == 4
    assert "deviance" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


def test_version_5_checkpoint_resumes_under_its_problem_file(tmp_path):
    path = shutil.copy(STORED / "checkpoint-5.jsonl", tmp_path)
    target = resolve_target(build_parser().parse_args(["run", str(STORED / "problem-5.toml")]))
    options = {key: value for key, value in target.options.items() if key != "budget"}
    r = optimize(
        target.fun, target.bounds, 82, Options(checkpoint=path, name=target.name, **options)
    )
    stored = bl.load(STORED / "run-8.nc")
    assert (r.nfev, r.fun) == (82, pytest.approx(stored.fun))
    assert np.isin(stored.tree["evaluations"]["value"], r.tree["evaluations"]["value"]).all()


def test_version_4_checkpoint_resumes_under_its_problem_file(tmp_path):
    path = shutil.copy(STORED / "checkpoint-4.jsonl", tmp_path)
    target = resolve_target(build_parser().parse_args(["run", str(STORED / "problem-4.toml")]))
    options = {key: value for key, value in target.options.items() if key != "budget"}
    given = Options(checkpoint=path, name=target.name, **options)
    r = optimize(target.fun, target.bounds, 62, given)
    assert (r.nfev, r.landscape) == (62, "hidden")
    stored = bl.load(STORED / "run-6.nc").tree["evaluations"]["value"]
    assert np.isin(stored, r.tree["evaluations"]["value"]).all()


def test_a_released_command_finds_its_folder_again():
    """The first release named the default folder so."""
    args = build_parser().parse_args(["run", str(STORED / "problem-1.toml"), "--budget", "9"])
    assert resolve_target(args).folder(args) == Path("runs/problem-1-toml-3bf1695d")


def test_version_6_checkpoint_resumes_and_knows_its_objective(tmp_path):
    """It has a fingerprint, and a repeat that was asked for and told."""
    path = shutil.copy(STORED / "checkpoint-6.jsonl", tmp_path)
    with pytest.raises(bl.CheckpointError, match="the objective has changed"):
        bl.minimize(lambda x: bowl(x) + 1, SQUARE, 40, checkpoint=path)
    r = bl.minimize(bowl, SQUARE, 40, checkpoint=path)
    assert (r.nfev, r.fun) == (40, pytest.approx(0, abs=1e-12))
    assert "resume check" in set(r.to_dataframe()["origin"])


@pytest.mark.slow
def test_the_diagnosis_objects_to_a_released_run_that_charged_one_designs_luck_to_another():
    r = bl.load(STORED / "noisy-run-8.nc")
    assert (r.params, r.fun) == ({"machine": "cheap"}, pytest.approx(159.042, abs=1e-3))
    assert r.missed_event == pytest.approx(3 / 195, rel=0.02)
    assert "from the mean of its own values" in r.diagnose()["means/verdict/verdict"].item()


def test_a_version_10_run_opens_with_its_periodic_and_conditional_parameters(tmp_path):
    r = bl.load(STORED / "run-10.nc")
    assert r.params == pytest.approx({"kind": "thick", "a": 1, "roll": 359}, abs=0.01)
    assert r.by_option["value"].tolist() == pytest.approx([-0.5, 0], abs=0.01)
    assert r.to_dataframe().query("kind == 'thin'")["a"].isna().all()
    assert len(r.minima_at(-1).option_chances) == 2
    assert_counts(r)
    assert_counts(r.rescore(landscape="hidden"))
    assert "thin" in r.report(tmp_path / "page.html", diagnostics=False).read_text()


def test_version_9_runs_open_with_their_checks_and_their_noise():
    r = bl.load(STORED / "run-9.nc")
    assert (r.model_check.status, r.posterior_check.status) == ("passed", "checked")
    assert r.parameters["value"].tolist() == pytest.approx([40.35, 0.595], abs=0.005)
    assert {"prior", "log_prior", "model_check"} <= set(r.tree.children)
    noisy = bl.load(STORED / "noisy-run-9.nc")
    assert (noisy.fun, noisy.missed_event) == pytest.approx((0.96379, 0.25887), abs=1e-5)
    assert_counts(noisy)


@pytest.mark.parametrize("version", range(3, 11))
def test_an_upgraded_run_has_every_field_of_the_multistart_data(version):
    r = bl.load(STORED / f"run-{version}.nc")
    assert set(Minima._fields) <= set(r.evidence)
    assert r.minima_at(-1).roughness == r.minima_at(-1).runner_up == 0


def test_a_version_12_run_opens_with_the_features_of_its_priors():
    r = bl.load(STORED / "run-12.nc")
    data = r.minima_at(-1)
    assert r.x == pytest.approx([2.7, -2.4], abs=1e-3)
    assert (data.kink, data.off_centre) == pytest.approx((1, 0.703), abs=1e-3)
    assert_counts(r)
    assert r.rescore().p_correct == r.p_correct


def test_a_version_11_front_opens_with_its_claims(tmp_path):
    r = bl.load(STORED / "run-11.nc")
    assert (r.nfev, r.front.shape, r.objectives) == (
        30,
        (26, 7),
        {"mass": "min", "reach / 100": "max"},
    )
    assert r.epsilon(0.9) == pytest.approx({"mass": 0.2334, "reach / 100": 0.2167}, abs=1e-4)
    assert r.p_within(r.epsilon(0.9)) == pytest.approx(0.9, abs=1e-3)
    assert r.p_within({"mass": 0.5, "reach / 100": 0.4}) == pytest.approx(0.9673, abs=1e-4)
    chosen = r.choose("mass", "reach / 100 >= 4")
    low, high = chosen.minimum_interval()
    assert low < 6.087 < high < chosen.fun == pytest.approx(6.36113)  # The optimum is 6.087.
    assert "26 designs" in r.report(tmp_path / "page.html", diagnostics=False).read_text()
