import sys
import time

import pytest
from filelock import FileLock

from bayes_lookahead.evaluation.command import Command, CommandError


def python(code, folder, *arguments, timeout=None):
    return Command([sys.executable, "-c", code, *arguments], folder, timeout)


def test_values_arrive_with_every_digit_as_arguments_and_as_json(tmp_path):
    argument = python("import sys; print('log'); print(sys.argv[1][2:])", tmp_path, "a={a}")
    piped = python("import json, sys; print(json.load(sys.stdin)['seed'])", tmp_path)
    assert argument({"a": 0.1 + 0.2}) == 0.1 + 0.2
    assert piped({"a": 1}, seed=12) == 12


def test_no_shell_is_involved(tmp_path):
    word = "$(touch x); touch x"
    assert python("import sys; print(len(sys.argv[1]))", tmp_path, word)({}) == len(word)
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
