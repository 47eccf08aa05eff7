"""Runs with periodic and conditional parameters, through a checkpoint, a file and a report."""

import shutil

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.cli.problem_file.problem import read_problem
from tests.driver.test_design_parameters import BOOM, mass
from tests.storage.test_files import STORED
from tests.support import Counted, assert_same_run


def noisy_mass(p, seed):
    return mass(p) + 0.1 * np.random.default_rng([seed, int(1e3 * p["roll"])]).normal()


def curve(p):
    t = np.linspace(0, 6, 12)
    return np.sin(t + np.radians(p["roll"])) * (p.get("fibre", 30) / 20) + (
        p.get("weave") == "plain"
    )


OBSERVED = curve({"roll": 0, "fibre": 15}) + np.random.default_rng(0).normal(0, 0.1, 12)
KINDS = {
    "exact": (bl.minimize, mass, 120, {}),
    "noisy": (bl.minimize, noisy_mass, 400, {"noisy": True}),
    "fit": (bl.least_squares, curve, 150, {"observed": OBSERVED}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_is_resumed_saved_and_reported(kind, tmp_path):
    solve, fun, budget, options = KINDS[kind]
    options = options | {"rng": 0, "x0": {"material": "steel", "roll": 380}}
    whole = solve(fun, BOOM, budget, **options)
    assert whole.params["weave"] == "twill"
    assert whole.params["fibre"] == pytest.approx(15, abs=6)
    assert abs((whole.params["roll"] + 180) % 360 - 180) < 15
    options["checkpoint"] = tmp_path / "run.jsonl"
    with pytest.raises(KeyboardInterrupt):
        solve(Counted(fun, stop_at=50), BOOM, budget, **options)
    resumed = solve(rest := Counted(fun), BOOM, budget, **options)
    assert len(rest.calls) == whole.nfev - 50
    assert_same_run(resumed, whole)
    with pytest.raises(bl.CheckpointError, match="roll was from 0 to 360, periodic"):
        solve(Counted(fun), BOOM | {"roll": (0, 360)}, budget, **options | {"x0": None})
    loaded = bl.load(resumed.save(tmp_path / "run.nc"))
    assert (loaded.params, repr(loaded)) == (whole.params, repr(whole))
    assert loaded.to_dataframe().equals(whole.to_dataframe())
    assert loaded.rescore().draws.equals(whole.draws)
    page = loaded.report(tmp_path / "page.html", diagnostics=False).read_text()
    assert "periodic=True" in page
    assert "when={" in page


@pytest.mark.slow
def test_version_7_checkpoint_resumes_under_its_problem_file(cli, tmp_path):
    (tmp_path / "out").mkdir()
    shutil.copy(STORED / "checkpoint-7.jsonl", tmp_path / "out" / "checkpoint.jsonl")
    stored = bl.Optimizer(read_problem(STORED / "problem-6.toml")[1], 9, known="out").result()
    assert stored.tree["known"].sizes["point"] == 40
    assert cli(f"run {STORED / 'problem-6.toml'} --out out --budget 90 --no-diagnostics").code == 0
    r = bl.load("out/run.nc")
    assert np.isin(stored.tree["known"]["value"], r.tree["evaluations"]["value"]).all()
    assert r.nfev == 90
    assert r.params == pytest.approx({"material": "composite", "fibre": 15, "roll": 358}, abs=0.2)
    assert (tmp_path / "out" / "report.html").exists()
