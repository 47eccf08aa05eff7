import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayes_lookahead as bl
from bayes_lookahead.cli.bounds import parse_bounds
from tests.support import COMMAND, nuts

MODEL = """
import os, time

def cost(x):
    print("solving")
    with open("calls", "a") as log:
        log.write("x")
    while os.path.exists("pause") and os.path.getsize("calls") > 10:
        time.sleep(0.05)
    if os.path.exists("broken") and os.path.getsize("calls") > 10:
        raise RuntimeError("no licence")
    return (x[0] + 4) ** 2 + x[1] ** 2
"""
RUN = "run model.py:cost --bounds -5:5 -1:1 --seed 0 --out out --no-diagnostics --json --budget"


@pytest.fixture
def model(cli):
    Path("model.py").write_text(MODEL)


@pytest.mark.slow
@nuts
def test_the_demo(cli):
    done = cli("run h3 --budget 3000 --seed 1 --out demo")
    assert done.code == 0
    for text in (
        "best point  x0 = -1.9999",
        "x0 -3 to -1, x1 -1 to 1",
        "probability",
        "90% interval",
    ):
        assert text in done.out
    assert bl.load("demo/run.nc").nfev == 3000
    assert "checks pass" in Path("demo/report.html").read_text()


def test_a_python_function_with_json_output_and_more_budget(cli, model):
    first, second = cli(f"{RUN} 60"), cli(f"{RUN} 90")
    assert (first.code, first.data["nfev"], second.data["nfev"]) == (0, 60, 90)
    assert second.data["x"] == pytest.approx([-4, 0], abs=1e-4)
    assert len(Path("calls").read_text()) == 90
    assert "solving" in first.err


def test_an_error_fails_the_run_and_the_same_command_resumes(cli, model):
    Path("broken").touch()
    failed = cli(f"{RUN} 40")
    assert (failed.code, failed.data["success"], failed.data["nfev"]) == (1, False, 10)
    assert "no licence" in failed.err
    Path("broken").unlink()
    assert cli(f"{RUN} 40").code == 0
    assert len(Path("calls").read_text()) == 41


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_leaves_a_result_and_a_checkpoint(cli, model, stop, workers):
    Path("pause").touch()
    Path("calls").touch()
    line = f"{RUN} 40 --workers {workers}"
    with subprocess.Popen(
        [*COMMAND, *line.split()],
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while len(Path("calls").read_text()) < 10 + workers and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(stop)
    assert process.returncode == 130
    kept, made = bl.load("out/run.nc").nfev, len(Path("calls").read_text())
    assert kept >= made - workers
    Path("pause").unlink()
    assert cli(line).data["nfev"] == 40
    assert len(Path("calls").read_text()) == made + 40 - kept


def test_nothing_is_overwritten_unasked(cli, model):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    refused = cli(f"{RUN} 20")
    assert (refused.code, Path("out/report.html").read_text()) == (2, "mine")
    assert cli(f"{RUN} 20 --overwrite").code == 0
    assert "seed was 0" in cli(f"{RUN} 20 --seed 1").err
    earlier = Path("out/checkpoint.jsonl").read_text()
    assert cli(f"{RUN} 20 --seed 1 --overwrite").code == 0
    assert Path("out/checkpoint.1.jsonl").read_text() == earlier


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run h3", "--budget"),
        ("run h4 --budget 10", "none of h1"),
        ("run h3 --budget 0", "at least 1"),
        ("run model.py:cost --budget 10", "needs --bounds"),
        ("run model.py:cots --bounds 0:1 --budget 10", "Did you mean 'cost'"),
        ("run model.py:cost --bounds 0:1 2 --budget 10", "Cannot read --bounds"),
        ("run missing.toml", "No such file"),
        ("report model.py", "not a run saved"),
        ("compare h1", "--budgets"),
    ],
)
def test_bad_input_exits_with_2(cli, model, line, message):
    done = cli(line)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert not Path("runs").exists()


def test_bounds_on_the_command_line():
    plain = [bl.Parameter(-5, 5), bl.Parameter(0, 1)]
    for words in (["-5:5", "0:1"], ["-5,5", "0,1"], ["-5", "5", "0", "1"], ["[(-5, 5), (0, 1)]"]):
        assert parse_bounds(words) == plain
    mixed = {"a": bl.Parameter(0, 1, step=0.05), "s": bl.Choice(["cg", 2, None, True])}
    assert parse_bounds(["a=0:1:step=0.05", "s=choice:cg,2,None,true"]) == mixed
    assert parse_bounds(["n=1:1e3:log:int"]) == {"n": bl.Parameter(1, 1000, True, True)}


def test_report_and_refit_of_a_saved_run(cli, published):
    published.save("run.nc")
    assert cli("report run.nc --no-diagnostics").code == 0
    assert "How sure we are" in Path("report.html").read_text()
    assert "--overwrite" in cli("report run.nc --no-diagnostics").err
    assert "The paths differ in" in cli("compare run.nc --out refit").out


def test_compare_says_its_cost_first(cli):
    line = "compare h1 --budgets 100 200 --seeds 2"
    assert cli(f"{line} --dry-run --json").data["evaluations"] == 1800
    done = cli(f"{line} --out out --json")
    assert done.err.startswith("This costs at most 1,800 evaluations")
    assert len(done.data["table"]) == 6
    assert xr.load_dataset("out/comparison.nc").attrs["format_version"] == 1


def test_fit_gives_the_librarys_interval(cli):
    values = 3 + np.random.default_rng(0).weibull(1.5, 200)
    Path("v.csv").write_text("id,cost\n" + "".join(f"{i},{v}\n" for i, v in enumerate(values)))
    done = cli("fit v.csv --column cost --level 0.8 --json")
    assert tuple(done.data["interval"]) == bl.fit_minimum(values, rng=0).interval(0.8)
    assert "Did you mean 'cost'" in cli("fit v.csv --column cots").err


def test_a_tolerance_and_a_best_possible_value_are_flags(cli, model):
    done = cli(f"{RUN} 400 --confidence 0.9 --tolerance 0.01 --best-possible 0")
    assert (done.data["nfev"] < 100, done.data["fun"] <= 0.01) == (True, True)
    assert done.data["minimum_interval"][0] >= 0
