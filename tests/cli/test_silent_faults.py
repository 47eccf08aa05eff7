"""Problem files that could give a wrong value without a word."""

import html
import re
import shlex
from pathlib import Path

import pytest

import bayes_lookahead as bl
from bayes_lookahead.cli.check import Configured
from bayes_lookahead.cli.problem_file.problem import read_problem
from bayes_lookahead.options import SearchOptions

BEAM = r"""command = ["awk", 'BEGIN { print "STRESS =", 100 / {w}; print {w} }']
budget = 40
[parameters]
w = [1, 30]
[[constraints]]
pattern = 'STRESS = (\S+)'
high = 10
"""
RUN = "run p.toml --no-diagnostics --json"


def write(text):
    Path("p.toml").write_text(text)
    return Path("p.toml")


@pytest.mark.slow
def test_earlier_results_are_held_to_todays_limit(cli):
    write(f"x0 = {{ w = 25 }}\n{BEAM}")  # That start meets the later limit too.
    assert cli(f"{RUN} --out old").data["fun"] == pytest.approx(10, rel=1e-3)
    table = bl.load("old/run.nc").to_dataframe()
    assert table["STRESS"].tolist() == pytest.approx((100 / table["w"]).tolist(), rel=1e-5)
    bl.load("old/run.nc").to_csv("old.csv")
    write(BEAM.replace("high = 10", "high = 5"))
    _, bounds, options = read_problem(Path("p.toml"))
    for known in ("old", "old/run.nc", "old.csv"):
        given = SearchOptions(known=known, n_constraints=1, rescore=options["rescore"])
        assert (
            Configured(bounds, 5, given).result().fun == table["value"][table["STRESS"] <= 5].min()
        )
    done = cli(f"{RUN} --out new --known old")
    assert (done.data["fun"], "warning" in done.err) == (pytest.approx(20, rel=1e-3), False)
    table.drop(columns="STRESS").to_csv("bare.csv")
    assert "lacks STRESS" in cli("check p.toml --known bare.csv").err


@pytest.mark.slow
def test_the_report_has_the_users_names_and_command(cli):
    write('title = "Beam 7"\n' + BEAM)
    done = cli("run p.toml --no-diagnostics --out out")
    assert re.search(r"STRESS = [\d.]+ \(at most 10\)", done.out)
    assert cli("report out --no-diagnostics --tolerance 0.25").code == 0
    page = html.unescape(Path("out/report.html").read_text())
    for words in ("report: Beam 7", "STRESS ≤ 10", "<code>awk", "changes by 0.25"):
        assert words in page
    assert not re.search(r"\bg1\b", re.sub(r'src="[^"]*"', "", page))
    _, *words = shlex.split(re.search(r'(?s)id="recipe">(.*?)</pre>', page)[1])
    assert cli(" ".join(words).replace("--out out", "--out again")).out == done.out


@pytest.mark.slow
def test_status_is_the_same_with_and_without_the_stored_summary(cli):
    write(BEAM)
    cli(f"{RUN} --out out --budget 8")
    quick, stale = cli("status out --json").data, Path("out/status.json").read_text()
    Path("out/status.json").unlink()
    assert cli("status out --json").data == quick
    cli(f"{RUN} --out out --budget 10")
    Path("out/status.json").write_text(stale)
    assert cli("status out --json").data["nfev"] == 10


def test_a_format_that_cuts_a_range(cli):
    text = 'command = "echo {k:10.4f}"\n[parameters]\nk = { low = 1e-8, high = 1, log = true }'
    with pytest.raises(ValueError, match=r"cuts 50% off.*\{k:10.3e\}"):
        read_problem(write(text))
    assert read_problem(write(text.replace("10.4f", "10.3e")))[1]["k"].low == 1e-8
    with pytest.warns(UserWarning, match="from 1 to 2"):
        read_problem(write('command = "echo {k:.0f}"\n[parameters]\nk = [0.4, 2.6]'))
    with pytest.raises(ValueError, match="as 0"):
        read_problem(write('command = "echo {d:.2f}"\nderived.d = "k/1e5"\nparameters.k = [1, 2]'))


@pytest.mark.parametrize(
    "command",
    ["sh go", "/bin/bash -e ./go", "env A=1 sh go", "sh -c './go'", "sh -c 'cat go | sh'"],
)
def test_an_option_never_reaches_a_shell_through_a_template(cli, command):
    Path("go.in").write_text("echo {name}\n")
    rest = '\ntemplates = { go = "go.in" }\nparameters.name.choices = ["$(touch ran)", "b"]'
    with pytest.raises(ValueError, match="as code"):
        read_problem(write(f'command = "{command}"{rest}'))
    assert read_problem(write(f"command = \"sh -c 'wc -c < go'\"{rest}"))


def test_a_formula_in_braces_gets_a_hint(cli):
    Path("deck.in").write_text("{s1} {s2} {rload*2} {s1+s2}\n")
    text = 'command = "cat deck"\ntemplates.deck = "deck.in"\n'
    text += "parameters = { s1 = [0, 1], s2 = [0, 1] }"
    with pytest.warns(UserWarning, match=r"\{s1\+s2\} in deck .*\[derived\]"):
        read_problem(write(text))


@pytest.mark.parametrize(
    "line", ["retries = -1", "max_time = 0", 'on_error = "skip"', "workers = 0", "n_initial = 99"]
)
def test_check_refuses_what_run_refuses(cli, line):
    write(f"{line}\n{BEAM}")
    run, check = cli(RUN), cli("check p.toml --json")
    assert (run.code, check.code, run.data) == (2, 2, check.data)


def test_a_cluster_may_have_a_program_that_we_lack(cli):
    path = write('command = "only-on-the-workers {a}"\nparameters.a = [0, 1]')
    assert read_problem(path, {"scheduler": "tcp://127.0.0.1:1"})[0].inputs is not None
    assert "was not found" in cli("check p.toml").err
