"""Problem files with measurements, named outputs and formulas."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import bayes_lookahead as bl
from tests.support import ROOT

RUN = "run problem.toml --out out --no-diagnostics --json"
TANK = """BEGIN { print "t", "h", "q" > "out.txt"
for (t = 0; t <= 10; t += 0.05)
  printf "%g %.12g %.12g\\n", t, a * exp(-k * t), a * k > "out.txt" }"""
FIT = """command = ["awk", "-v", "a={a}", "-v", "k={k}", "-f", "tank.awk"]
budget = 40
seed = 0
[parameters]
a = [0, 10]
k = [0, 2]
[[data]]
observed = "lab.csv"
simulated = "out.txt"
against = { observed = "Time", simulated = "t" }
column = { observed = "Level", simulated = 2 }
sigma = 0.1
"""
TIMES, LEVELS = [0, 1, 2, 4, 8], [5.1, 2.9, 1.9, 0.7, 0.05]
DESIGN = r"""command = ["awk", "-v", "s={span}", "-v", "n={count:d}", "-f", "beam.awk"]
objective = "mass + 10 * abs(gain - 4) + b"
constraints = ["gain >= 4.5", "a * b <= 3"]
budget = 80
seed = 0
[parameters]
a = [0, 5]
b = [0.5, 5]
[derived]
count = "2 * round(span)"
span = "a + 2*b"
[outputs]
mass = { pattern = 'MASS =\s*(\S+)' }
gain = { pattern = 'GAIN =\s*(\S+)' }
"""


@pytest.fixture
def problem(cli):
    Path("tank.awk").write_text(TANK)
    Path("beam.awk").write_text('BEGIN { printf "MASS = %.17g\\nGAIN = %.17g\\n", s * s, s }')
    rows = [f"{t};{str(h).replace('.', ',')};2,5" for t, h in zip(TIMES, LEVELS, strict=True)]
    Path("lab.csv").write_text("\r\n".join(["Time (s);Level (m);Flow", *rows, "11;;"]))
    return Path("problem.toml")


def test_a_table_is_fitted_with_no_wrapper(cli, problem):
    problem.write_text(FIT)
    checked = cli("check problem.toml --out first")
    assert "5 measurements and 1 missing" in checked.out
    assert ["1", "2.9", "1.8394", "-1.0606"] in map(str.split, checked.out.splitlines())
    done = cli(f"{RUN} --known first/check-1 --workers 2")
    x, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, LEVELS, None, 0.1, True)
    assert (done.code, "warning" in done.err) == (0, False)
    assert done.data["x"] == pytest.approx(x, 1e-4)
    assert done.data["parameters"]["k"]["std_error"] == pytest.approx(covariance[1, 1] ** 0.5, 0.01)
    assert cli("status out --json").data["parameters"] == done.data["parameters"]
    Path("lab.csv").write_text(Path("lab.csv").read_text().replace("5,1", "5,2"))
    assert "observed has changed" in cli(f"{RUN} --known first/check-1 --workers 2").err


@pytest.mark.slow
@pytest.mark.drawn
def test_several_tables_are_fitted_together(cli, problem):
    second = FIT[FIT.index("[[data]]") :].replace(
        '"Level", simulated = 2', '"Flow", simulated = "q"'
    )
    problem.write_text(FIT + second)
    a, k = cli(f"{RUN} --budget 20").data["x"]
    expected = np.r_[a * np.exp(-k * np.array(TIMES)) - LEVELS, np.nan, [a * k - 2.5] * 5, np.nan]
    assert bl.load("out/run.nc").residuals == pytest.approx(expected, abs=1e-9, nan_ok=True)


@pytest.mark.slow
def test_formulas_compute_the_inputs_the_value_and_the_constraints(cli, problem):
    problem.write_text(DESIGN)
    assert "derived  span = 4.0, from a + 2*b" in cli("check problem.toml --x0 2 1").out
    done = cli(RUN)
    table = bl.load("out/run.nc").to_dataframe()
    assert table["gain"].tolist() == pytest.approx((table.a + 2 * table.b).tolist())
    assert table["value"].tolist() == pytest.approx(
        (table.mass + 10 * abs(table.gain - 4) + table.b).tolist()
    )
    assert (table["g1"] == 4.5 - table["gain"]).all()
    assert (table.a * table.b <= 3 + 1e-9).all()
    assert done.data["outputs"] == pytest.approx({"mass": 20.25, "gain": 4.5}, 0.01)
    page = Path("out/report.html").read_text()
    assert "a * b ≤ 3" in page
    assert '<td class="text">mass</td>' in page


@pytest.mark.slow
def test_known_outputs_are_judged_by_the_new_formulas(cli, problem):
    problem.write_text(DESIGN)
    cli(f"{RUN} --budget 10")
    problem.write_text(DESIGN.replace("mass + 10", "2 * mass + 10").replace("4.5", "5"))
    assert "another run" in cli(RUN).err
    cli(f"{RUN} --out again --known out --budget 1")
    known, table = bl.load("again/run.nc").tree["known"], bl.load("out/run.nc").to_dataframe()
    assert known["value"].to_numpy() == pytest.approx((table["value"] + table["mass"]).to_numpy())
    assert known["g"][:, 0].to_numpy() == pytest.approx(5 - table["gain"].to_numpy())


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (DESIGN, "mass + 10", "mas + 10", "Did you mean 'mass'"),
        (DESIGN, "a + 2*b", "a + gain", "uses the output gain"),
        (DESIGN, "a + 2*b", "count", "form a cycle"),
        (DESIGN, "2 * round(span)", "span", "cannot print"),
        (DESIGN, "gain >= 4.5", "gain == 4.5", "cannot be an equality"),
        (DESIGN, "gain >= 4.5", "gain", "needs either a comparison"),
        (DESIGN, "mass = {", "a = {", "two meanings"),
        (DESIGN, "a + 2*b", "2*b", "never gets {a}"),
        (DESIGN, "seed = 0", "result = { file = 'x' }", "keep one"),
        (DESIGN, "seed = 0", "loss = 'huber'", "needs a [[data]]"),
        (FIT, '"Level"', '"Lvl"', "no column 'Lvl'"),
        (FIT, "lab.csv", "lab2.csv", "not found"),
        (FIT, "out.txt", "lab.csv", "both observed and simulated"),
        (FIT, "sigma = 0.1", "sigma = 0", "sigma above 0"),
        (FIT, "simulated = 2", "simulated = 0", "position from 1"),
        (FIT, "seed = 0", "maximize = true", "leave out maximize"),
    ],
    ids=lambda value: value[:12],
)
def test_mistakes_are_refused_before_the_first_evaluation(cli, problem, text, old, new, words):
    problem.write_text(text.replace(old, new))
    for done in (cli(RUN), cli("check problem.toml")):
        assert (done.code, words in done.err) == (2, True)


def test_a_curve_that_ends_early_is_a_failure(cli, problem):
    problem.write_text(FIT)
    Path("tank.awk").write_text(TANK.replace("<= 10", "<= 7"))
    done = cli("check problem.toml")
    assert (done.code, "never extrapolated" in done.out) == (1, True)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_diode_is_fitted_through_ngspice(cli):
    done = cli(f"run {ROOT}/examples/diode/problem.toml --budget 60 --no-diagnostics --json")
    for name, truth in {"is": 2.5e-9, "n": 1.75, "rs": 0.6}.items():
        found = done.data["parameters"][name]
        assert abs(found["value"] - truth) < 3 * found["std_error"] < 0.5 * truth


@pytest.mark.slow
def test_the_responses_of_another_curve_are_only_starts(cli, problem):
    problem.write_text(FIT)
    cli(f"{RUN} --budget 8")
    problem.write_text(FIT.replace("simulated = 2", 'simulated = "q"'))
    assert "only starts" in cli(f"{RUN} --out again --known out --budget 8").err
    assert not bl.load("again/run.nc").tree["known/usable"].any()


def test_dates_in_both_files(cli, problem):
    problem.write_text(FIT.replace("tank.awk", "days.awk"))
    rows = 'for (d = 0; d < 9; d++) print "2024-03-0" d + 1, "12:00", a * exp(-k * d) > "out.txt"'
    Path("days.awk").write_text(f'BEGIN {{ print "t h" > "out.txt"; {rows} }}')
    lines = (f"{t + 1}.3.2024 12:00,{h}" for t, h in zip(TIMES, LEVELS, strict=True))
    Path("lab.csv").write_text("\n".join(["Time,Level", *lines]))
    assert "2024-03-02 12:00" in cli("check problem.toml").out
    x, _ = curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, LEVELS)
    assert cli(RUN).data["x"] == pytest.approx(x, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["n < 5", "5 > n", "count < 5", "0.1 * n < 0.5"])
def test_a_strict_comparison_leaves_its_limit_out(cli, limit):
    Path("problem.toml").write_text(
        f"""command = ["echo", "N = {{n}} {{a}}"]
objective = "a - count"
constraints = ["{limit}"]
budget = 40
[parameters]
n = {{ low = 0, high = 9, integer = true }}
a = [0, 1]
[outputs]
count = {{ pattern = 'N = (\\S+)' }}"""
    )
    assert cli(RUN).data["params"]["n"] == 4


def test_a_problem_file_has_a_likelihood_a_prior_and_predictions(cli, problem):
    """The parameter is printed with few digits, and the curve ends before the last row."""
    Path("lab.csv").write_text("Time,Level\n0,5.1\n1,2.9\n2,1.9\n4,0.7\n6,\n11,\n")
    text = FIT.replace("k = [0, 2]", 'k = { low = 0, high = 2, prior = "norm(0.6, 0.01)" }')
    text = text.replace("{k}", "{k:.8g}").replace("budget = 40", "budget = 70")
    problem.write_text('likelihood = "lognormal"\n' + text)
    assert cli(RUN).code == 0
    r = bl.load("out/run.nc")
    assert r.params["k"] == pytest.approx(0.59, abs=0.01)
    draws = r.tree["posterior"]
    ends = np.quantile(draws["a"] * np.exp(-6 * draws["k"]), [0.05, 0.95])
    assert r.tree["fit"]["band"][-2].to_numpy() == pytest.approx(ends, 0.02)
    assert r.tree["fit"]["band"][-1].isnull().all()
    checked = cli("check problem.toml --json").data
    a, k = checked["params"].values()
    misses = np.log(a * np.exp(-k * np.array([0, 1, 2, 4])) / [5.1, 2.9, 1.9, 0.7]) / 0.1
    assert checked["fun"] == pytest.approx(misses @ misses + ((k - 0.6) / 0.01) ** 2, 1e-4)
    problem.write_text('likelihood = "poisson"\n' + text)
    assert "give no sigma" in cli("check problem.toml").err
