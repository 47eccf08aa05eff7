import sys
from pathlib import Path

import pytest

from bayes_lookahead.cli.problem_file.problem import read_problem

SIMULATOR = """import json, sys
p = json.load(sys.stdin)
if p["staff"] == 1:
    sys.exit("queue overflowed")
print((float(sys.argv[1]) - 0.5) ** 2 + abs(p["staff"] - 4) + p.get("seed", 0) % 2)
"""
PROBLEM = f"""command = ['{sys.executable}', "-S", "sim.py", "{{rate}}"]
input = "json"
timeout = 30
budget = 40
seed = 0
on_error = "fail"

[parameters]
rate = [0.0, 1.5]
staff = {{ low = 1, high = 6, integer = true }}
"""


def write(data):
    Path("sim.py").write_text(SIMULATOR)
    Path("problem.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return Path("problem.toml")


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--workers 2", "--noisy"])
def test_an_external_command_is_optimized(cli, flags):
    write(PROBLEM)
    done = cli(f"run problem.toml --budget 80 --out out --no-diagnostics --json {flags}")
    assert (done.code, done.data["nfev"]) == (0, 80)
    assert done.data["params"] == pytest.approx({"rate": 0.5, "staff": 4}, abs=0.2)
    assert "queue overflowed" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    "data",
    [
        PROBLEM.encode("utf-8-sig"),
        PROBLEM.encode("utf-16"),
        PROBLEM.encode("utf-16-le"),
        PROBLEM.replace("\n", "\r\n\r\n"),
        PROBLEM.replace("budget", "Budget")
        .replace("[parameters]", "[PARAMETERS]")
        .replace("low =", "Low ="),
    ],
    ids=["mark", "utf-16", "unmarked", "crlf", "case"],
)
def test_files_as_people_save_them(cli, data):
    assert read_problem(write(data))[1:] == read_problem(write(PROBLEM))[1:]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "buget", "Did you mean 'budget'"),
        ("low =", "min =", "Did you mean 'low'"),
        ("{rate}", "{rat}", "Did you mean 'rate'"),
        ("0.0, 1.5", "0,0, 1,5", "decimal points"),
        ("timeout = 30", "timeout = 0,5", "decimal point"),
        ("timeout = 30", "timeout = '30 s'", "number of seconds"),
        ("true", "True", "lower case"),
        ('"fail"', "“fail”", "straight quotes"),
        ("command", "My problem\ncommand", "with #"),
        ("command", "```toml\ncommand", "code fences"),
        ('input = "json"', "", "never gets {staff}"),
        ("seed = 0", "version = 99", "version 99"),
        (sys.executable, "./nowhere", "not found"),
        ("[parameters]", "[parameters]\nworkers = 2", "move it above"),
        ("seed = 0", "#" * 2**20, "larger than 1 MiB"),
    ],
    ids=lambda text: text[-12:],
)
def test_mistakes_are_named(cli, old, new, message):
    write(PROBLEM.replace(old, new, 1))
    done = cli("run problem.toml")
    assert done.code == 2
    assert message in done.err
