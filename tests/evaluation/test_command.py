import re
import sys
import time

import psutil
import pytest
from filelock import FileLock

from bayes_lookahead.errors import CommandError
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.outputs import Source
from bayes_lookahead.evaluation.simulator.reader import Reader
from tests.support import alive, wait_until


def python(code, folder, *arguments, timeout=None):
    return Command([sys.executable, "-c", code, *arguments], folder, timeout)


def test_values_arrive_with_every_digit_as_arguments_and_as_json(tmp_path):
    argument = python("import sys; print('log'); print(sys.argv[1][2:])", tmp_path, "a={a}")
    piped = python("import json, sys; print(json.load(sys.stdin)['seed'])", tmp_path)
    assert argument({"a": 0.1 + 0.2}).value == 0.1 + 0.2
    assert piped({"a": 1}, seed=12).value == 12


def test_no_shell_is_involved(tmp_path):
    word = "$(touch x); touch x"
    assert python("import sys; print(len(sys.argv[1]))", tmp_path, word)({}).value == len(word)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit('mesh failed')", "(?s)code 1.*mesh failed"),
        ("print('done')", "printed 'done'"),
    ],
)
def test_failures_say_why(code, message, tmp_path):
    with pytest.raises(CommandError, match=message):
        python(code, tmp_path)({})


@pytest.mark.slow
def test_a_timeout_ends_the_children_too(tmp_path):
    child = (
        "import fcntl, time; f = open('lock', 'w'); fcntl.flock(f, fcntl.LOCK_EX); "
        "open('started', 'w'); time.sleep(120)"
    )
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    with pytest.raises(CommandError, match="timed out after 3 s"):
        python(parent, tmp_path, timeout=3)({})
    time.sleep(0.1)
    with FileLock(tmp_path / "lock", timeout=20):  # A living child would still hold it.
        assert (tmp_path / "started").exists()


def test_a_program_that_reopens_its_stdout_loses_nothing(tmp_path):
    script = "echo log; echo 'seed 1234567' > /dev/stdout; echo 1.5"
    assert Command(["sh", "-c", script], tmp_path, None)({}).value == 1.5


def test_a_failure_shows_the_end_of_stdout(tmp_path):
    with pytest.raises(CommandError, match=r"(?s)code 3.*FATAL: singular"):
        Command(["sh", "-c", "seq 99999; echo FATAL: singular; exit 3"], tmp_path, None)({})


def test_a_child_that_stays_behind_blocks_nothing_and_ends_with_the_run(tmp_path):
    command = Command(["sh", "-c", "sleep 600 & echo $!"], tmp_path, 60)
    child = psutil.Process(int(command({}).value))
    assert alive(child)
    command.close()
    wait_until(lambda: not alive(child))


@pytest.mark.parametrize(
    ("script", "message"),
    [("true", "stale"), ("rm res.out", "missing"), ("echo crashed >> res.out", "stale")],
)
def test_a_result_left_from_before_is_a_failure(script, message, tmp_path):
    def run(script):
        reader = Reader(Source("res.out", re.compile(r"LOSS =\s*(\S+)")))
        return Command(["sh", "-c", script], tmp_path, None, reader)({}).value

    assert [run("echo LOSS = 1.5 > res.out") for _ in range(3)] == [1.5] * 3
    assert run("echo LOSS = 2.5 >> res.out") == 2.5
    with pytest.raises(CommandError, match=message):
        run(script)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it needs setsid and /proc")
@pytest.mark.parametrize("start", ["setsid sleep 600 &", "env -i setsid sleep 600 &"])
@pytest.mark.parametrize("orphan", [False, True])
def test_a_timeout_ends_a_child_in_a_session_of_its_own(start, orphan, tmp_path):
    script = f"{start} echo $! > child"
    script = f"({script.removeprefix('env -i ')})" if orphan else script
    with pytest.raises(CommandError, match="timed out"):
        Command(["sh", "-c", f"{script}; sleep 600"], tmp_path, 1)({})
    child = int((tmp_path / "child").read_text())
    wait_until(lambda: not (psutil.pid_exists(child) and alive(psutil.Process(child))), 10)
