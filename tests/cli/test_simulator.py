"""From a deck to a report, with one problem file."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import bayes_lookahead as bl
from tests.support import COMMAND, ROOT, alive, wait_until

SIMULATOR = """#!/bin/sh
echo $$ >> "$RUN/calls"
[ -e "$RUN/pause" ] && [ "$(wc -l < "$RUN/calls")" -gt 10 ] && exec sleep 600
[ -e "$RUN/down" ] && [ "$(wc -l < "$RUN/calls")" -gt 10 ] && { echo no licence; exit 2; }
awk -v shift="$(cat data/shift)" '{ v[$1] = $2 } END {
  if (v["a"] < -2.7) { print "FATAL: singular"; exit 3 }
  print "LOSS = 99" > "res.out"
  printf "LOSS = %.17g\\nSTRESS %.17g\\n", (v["a"] - shift)^2 + (v["b"] - 1)^2, v["b"] > "res.out"
}' deck
"""
DECK = "* {keep} {{ these }} größe\r\na {a:9.3f} \r\nb {b} \r\n"
PROBLEM = r"""command = ["./sim"]
templates = { deck = "deck.in" }
copy = ["data"]
result = { file = "res.out", pattern = 'LOSS =\s*(\S+)' }
budget = 60
seed = 0
on_error = "fail"
x0 = [{ a = -3, b = 0 }, { a = 0.12345, b = 0 }]

[parameters]
a = [-3, 3]
b = [-3, 3]

[[constraints]]
file = "res.out"
pattern = 'STRESS (\S+)'
high = 0.5

[[constraints]]
coefficients = { a = 1, b = 1 }
high = 4
"""
RUN = "run problem.toml --out out --no-diagnostics --json"


@pytest.fixture
def problem(cli, monkeypatch):
    monkeypatch.setenv("RUN", os.getcwd())
    Path("sim").write_text(SIMULATOR)
    Path("sim").chmod(0o755)
    Path("deck.in").write_bytes(DECK.encode("cp1252"))
    Path("data").mkdir()
    Path("data/shift").write_text("2")
    Path("calls").touch()
    Path("problem.toml").write_text(PROBLEM)
    return Path("problem.toml")


def calls():
    return [int(line) for line in Path("calls").read_text().split()]


def assert_true_values(budget):
    table = bl.load("out/run.nc").to_dataframe()
    good = table[~table["failed"]]
    assert len(table) == budget
    assert (table["failed"] == (table["a"] < -2.7)).all()
    assert good["value"].tolist() == pytest.approx(
        ((good.a - 2) ** 2 + (good.b - 1) ** 2).tolist(), 1e-14
    )
    assert (good["g1"] == good["b"] - 0.5).all()
    assert (table["a"] + table["b"] <= 4 + 1e-9).all()
    return table


def started(line, **options):
    words, quiet = [*COMMAND, *line.split()], subprocess.DEVNULL
    return subprocess.Popen(words, stdout=quiet, stderr=quiet, **options)


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--workers 3", "--workers 3 --asynchronous"])
def test_each_evaluation_has_a_folder_and_the_telling_ones_are_kept(cli, problem, flags):
    done = cli(f"{RUN} --budget 100 {flags}")
    assert (done.code, done.data["maxcv"]) == (0, 0)
    assert done.data["x"] == pytest.approx([2, 0.5], abs=0.05)
    table = assert_true_values(100)
    assert table["a"][1] == 0.123
    a, b = done.data["x"]
    deck = DECK.replace("{a:9.3f}", f"{a:9.3f}").replace("{b}", repr(b))
    assert Path("out/evaluations/best/deck").read_bytes() == deck.encode("cp1252")
    kept = sorted(path.name.partition("-")[0] for path in Path("out/evaluations").iterdir())
    assert kept == ["best"] + ["failed"] * done.data["nfail"]
    folder = Path(table["error"][0].rpartition("Its folder is ")[2])
    assert "FATAL: singular" in (folder / "command.stdout").read_text()


@pytest.mark.slow
def test_all_folders_can_be_kept_and_the_best_survives_a_resume(cli, problem):
    assert cli(f"{RUN} --budget 30 --keep-all").code == 0
    done = cli(f"{RUN} --budget 33 --keep-all")
    assert len(list(Path("out/evaluations").iterdir())) == 34
    assert (
        json.loads(Path("out/evaluations/best/evaluation.json").read_text())["params"]
        == done.data["params"]
    )
    Path("deck.in").write_text("a {a:9.3f}\nb {b}\nmesh fine\n")
    assert "belongs to another run" in cli(f"{RUN} --budget 40").err


def test_check_shows_each_step_and_its_evaluation_can_be_reused(cli, problem):
    done = cli("check problem.toml --x0 a=1 b=0 --out out")
    assert (done.code, len(calls())) == (0, 1)
    for text in ("> a     1.000", "command  ./sim", "value    2.0", "which is met", "budget of 60"):
        assert text in done.out
    assert cli(f"{RUN} --budget 5 --known out/check-1").data["fun"] <= 2
    failed = cli("check problem.toml")
    assert failed.code == 1
    assert "FATAL: singular" in failed.out


@pytest.mark.slow
def test_an_outage_exits_with_1_and_the_same_command_resumes(cli, problem):
    Path("down").touch()
    stopped = cli(RUN)
    assert (stopped.code, stopped.data["nfev"], len(calls())) == (1, 10, 16)
    assert "no licence" in stopped.err
    Path("down").unlink()
    assert cli(RUN).code == 0
    assert_true_values(60)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGHUP])
def test_a_run_is_watched_and_its_commands_end_with_it(cli, problem, stop):
    Path("pause").touch()
    with started(
        f"{RUN} --workers 2", preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    ) as run:
        try:
            wait_until(lambda: len(calls()) >= 12)
            wait_until(lambda: cli("status out --json").data["nfev"] >= 9)
            before, live = Path("out/checkpoint.jsonl").read_bytes(), cli("status out --json").data
            assert (live["state"], live["budget"], live["success"]) == ("running", 60, False)
            assert cli("report out --no-diagnostics").code == 0
            assert "Still running" in Path("out/report.html").read_text()
            assert "in use" in cli(RUN).err
            assert Path("out/checkpoint.jsonl").read_bytes() == before
            children = psutil.Process(run.pid).children(recursive=True)
        finally:
            run.send_signal(stop)
    assert len(children) >= 4
    wait_until(lambda: not any(map(alive, children)))
    assert Path("out/run.nc").exists() == (stop == signal.SIGHUP)
    killed = cli("status out --json").data
    assert (killed["state"], killed["fun"]) == ("stopped", live["fun"])
    Path("pause").unlink()
    done = cli(f"{RUN} --workers 2").data
    assert cli("status out --json").data == done | {"state": "finished", "budget": 60}
    assert not list(Path("out/evaluations").glob("running-*"))
    assert_true_values(60)


@pytest.mark.slow
def test_nohup_still_works(cli, problem):
    ignoring = lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)  # noqa: E731
    with started(RUN, preexec_fn=ignoring) as run:
        wait_until(calls)
        run.send_signal(signal.SIGHUP)
    assert run.returncode == 0


@pytest.mark.slow
def test_a_report_follows_the_checkpoint_and_not_an_older_result(cli, problem):
    cli(f"{RUN} --budget 20")
    shutil.copy("out/run.nc", "old.nc")
    cli(f"{RUN} --budget 30")
    shutil.copy("old.nc", "out/run.nc")
    assert "budget of 30" in cli("report out --no-diagnostics").err
    assert "holds no run" in cli("status data").err


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("script", "option", "warned"),
    [
        ('echo "$1" > in.txt; sleep 0.01; cat in.txt', "", True),
        ('echo "$1" > in.txt; sleep 0.01; cat in.txt', "folders = true", False),
        ('echo "$1" > in; sleep 0.01; cat in; rm in', "asynchronous = true", True),
        ('echo "$1" > work/in; sleep 0.01; cat work/in', 'link = ["work"]', True),
        ('echo "$1" > HOME/in.txt; sleep 0.01; cat HOME/in.txt', "folders = true", True),
        ('echo "$1" >> log; echo "$1" > "out-$1"; sleep 0.01; cat "out-$1"', "", False),
    ],
)
def test_workers_that_write_one_file_leave_no_wrong_value(cli, script, option, warned):
    Path("work").mkdir()
    Path("sim.sh").write_text(script.replace("HOME", os.getcwd()))
    Path("problem.toml").write_text(
        f'command = "sh sim.sh {{a}}"\n{option}\n[parameters]\na = [0, 1]'
    )
    done = cli(f"{RUN} --budget 12 --workers 4")
    assert (done.code, "one at a time" in done.err) == (0, warned)
    table = bl.load("out/run.nc").to_dataframe()
    assert len(table) == 12 and (table["a"] == table["value"]).all()


@pytest.mark.slow
def test_a_changed_input_is_refused_and_an_unchanged_one_costs_nothing(cli, problem):
    assert cli(f"{RUN} --budget 10").code == cli(f"{RUN} --budget 12").code == 0
    assert len(calls()) == 12
    best = Path("out/evaluations/best/evaluation.json").read_text()
    Path("sim").write_text(SIMULATOR.replace("+ (v[", "- 9 + (v["))
    done = cli(f"{RUN} --budget 20")
    assert (done.code, len(calls())) == (2, 13)
    assert "What has changed: the file ./sim." in done.err
    assert Path("out/evaluations/best/evaluation.json").read_text() == best
    Path("sim").write_text(SIMULATOR)
    Path("data/shift").write_text("2.5")
    assert "the file data/shift" in cli(f"{RUN} --budget 20").err
    Path("data/shift").write_text("2.0")
    assert (cli(f"{RUN} --budget 20").code, len(calls())) == (0, 22)
    assert_true_values(20)


def test_workers_that_write_nothing_are_not_warned(cli):
    Path("problem.toml").write_text('command = "echo {a}"\n[parameters]\na = [0, 1]')
    assert "folders = true" not in cli(f"{RUN} --budget 60 --workers 2").err


def test_an_options_text_reaches_the_program_and_no_shell(cli):
    options = json.dumps(["$(touch x)", "a; touch x"])
    rest = (
        f"\n[parameters]\nname = {{ choices = {options} }}\nn = {{ low = 1, high = 2, step = 0.5 }}"
    )
    Path("problem.toml").write_text('command = ["sh", "-c", "echo {name}{n}"]' + rest)
    assert "as code" in cli(f"{RUN} --budget 9").err
    Path("problem.toml").write_text(
        "command = ['sh', '-c', 'echo ${#1}{n}', 'sh', '{name}']" + rest
    )
    assert cli(f"{RUN} --budget 9").data["fun"] == 101.0
    assert not Path("x").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (r"LOSS =\s*(\S+)", r"LOSS =\s*(\S+", "cannot be read"),
        (r"LOSS =\s*(\S+)", r"LOSS =\s*\S+", "needs one group"),
        ("deck.in", "desk.in", "desk.in was not found"),
        ('deck = "deck.in"', '"deck.in" = "deck"', "name to write comes first"),
        ("{ deck =", '{ "../deck" =', "leads outside"),
        ("{ deck =", '{ "/tmp/deck" =', "leads outside"),
        ("{ deck =", "{ 'C:\\deck' =", "leads outside"),
        ('"deck.in"', '"../deck.in"', "leads outside"),
        ('{ file = "res.out"', '{ file = "../res.out"', "leads outside"),
        ('deck = "deck.in" }\ncopy', '"data/deck" = "deck.in" }\nlink', "through the link"),
        ("b = [-3, 3]", "b = [-3, 3]\nc = [0, 1]", "never get {c}"),
        ('["data"]', '["dta"]', "dta, which was not found"),
        ('["data"]', '["."]', "the problem's own folder"),
        ("seed = 0", "folders = false", "needs a folder for each"),
        ("seed = 0", "maximize = 1", "true or false"),
        ("a = 1, b = 1", "a = 1, c = 1", "'c', which is no parameter"),
        ("high = 4", "high = -7", "x0 is not feasible"),
        ("high = 4", "", "needs low, high or equals"),
        ("a = -3, b = 0", "a = -4, b = 0", "outside its bounds"),
        ("b = [-3, 3]", "b = { choices = [0, 0] }", "given twice"),
        ("seed = 0", 'known = "old.csv"', "No such file"),
    ],
    ids=range(21),
)
def test_mistakes_are_refused_before_the_first_evaluation(cli, problem, old, new, message):
    assert old in PROBLEM
    problem.write_text(PROBLEM.replace(old, new, 1))
    for line in (RUN, "check problem.toml"):
        done = cli(line)
        assert (done.code, calls()) == (2, [])
        assert message in done.err


@pytest.mark.slow
def test_commands_run_on_dask_workers_that_share_no_folder_with_us(cli, problem, tmp_path_factory):
    from distributed import Client, LocalCluster

    scratch = tmp_path_factory.mktemp("workers")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": scratch}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(os.chdir, scratch)
        Path("pause").touch()
        with started(f"{RUN} --scheduler {cluster.scheduler_address}") as run:
            wait_until(lambda: len(calls()) >= 12 or run.poll() is not None)
            sleeper = psutil.Process(calls()[-1])
            assert Path(sleeper.cwd()).is_relative_to(scratch)
            for name in ("sim", "deck.in", "data/shift", "pause"):
                Path(name).unlink()
            for pid in client.run(os.getpid).values():
                os.kill(pid, signal.SIGKILL)
        assert (run.returncode, alive(sleeper)) == (0, False)
    assert_true_values(60)
    assert Path("out/evaluations/best/res.out").exists()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_amplifier_is_tuned_through_ngspice(cli):
    done = cli(f"run {ROOT}/examples/amplifier/problem.toml --out out --no-diagnostics --json")
    table = bl.load("out/run.nc").to_dataframe()
    assert (done.code, done.data["nfail"], done.data["maxcv"]) == (0, 0, 0)
    assert done.data["fun"] < table["value"][0] / 10
    printed = subprocess.check_output(["ngspice", "-b", "out/evaluations/best/deck.cir"], text=True)
    assert f"{done.data['fun']:e}" in printed
