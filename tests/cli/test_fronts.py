"""A problem file with several objectives, through every command."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from tests.fronts import undominated, wing
from tests.storage.test_files import STORED

PROBLEM = (STORED / "problem-7.toml").read_text()
OBJECTIVES = 'objectives = { mass = "min", "reach / 100" = "max" }\n'
RUN = "run wing.toml --no-diagnostics --json --out"


def write(old="", new=""):
    assert old in PROBLEM
    Path("wing.toml").write_text(PROBLEM.replace(old, new))


def assert_front(rows, table):
    """The simulator prints six digits."""
    outputs = [wing(row) for row in table.query("not failed").to_dict("records")]
    best = undominated([(o["mass"], -o["range"] / 100) for o in outputs if o["stress"] <= 1])
    found = np.unique([(row["mass"], -row["reach / 100"]) for row in rows], axis=0)
    np.testing.assert_allclose(found, best, rtol=1e-5)


def test_check_shows_every_objective(cli):
    write()
    done = cli("check wing.toml --out out")
    assert re.search(r"value +6.0, from mass\nvalue +3.8988\d*, from reach / 100", done.out)
    assert cli("check wing.toml --out out --json").data["fun"] == pytest.approx([6, 3.89881])
    assert cli("status out/check-1 --json").data["front"][0]["drag"] == 0.111111


@pytest.mark.slow
def test_a_front_is_run_resumed_shown_and_chosen_from(cli):
    write()
    assert cli(f"{RUN} out --budget 10").data["nfev"] == 10
    done = cli(f"{RUN} out")
    data, r = done.data, bl.load("out/run.nc")
    assert (done.code, data["nfev"], data["objectives"]) == (0, 16, r.objectives)
    assert_front(data["front"], r.to_dataframe())
    assert data["p_within"] == r.p_within({"mass": 0.2, "reach / 100": 0.1})
    pd.testing.assert_frame_equal(pd.read_csv("out/front.csv"), r.front)

    shown = data | {"state": "finished", "budget": 16}
    assert (
        json.loads(Path("out/status.json").read_text())["summary"]["data"]["front"] == data["front"]
    )
    assert cli("status out --json").data == shown
    for name in ("status.json", "run.nc"):  # At last, the checkpoint is replayed.
        Path("out", name).unlink()
        assert cli("status out --json").data["front"] == data["front"]
    assert "tolerance lacks reach" in cli("report out --no-diagnostics --tolerance mass=1").err
    assert cli("report out --no-diagnostics").code == 0

    chosen = cli("choose out mass reach>=400 span<2 --json")
    assert chosen.data["fun"] == r.front.query("reach >= 400 and span < 2")["mass"].min()
    assert cli("choose out mass reach>=4000").code == 1
    assert "Did you mean 'mass'" in cli("choose out mas").err
    r.save("run.nc")
    for target in ("wing.toml --dry-run", "run.nc"):
        assert "not a front" in cli(f"compare {target}").err


@pytest.mark.slow
def test_a_wide_tolerance_stops_the_run(cli):
    write(' / 100"', '"')
    data = cli(f"{RUN} out --budget 600 --tolerance mass=3,reach=200").data
    assert "Reached the wanted confidence" in data["message"]
    assert data["p_within"] >= 0.9 and data["tolerance"] == {"mass": 3, "reach": 200}


@pytest.fixture
def stored(cli):
    Path("old").mkdir()
    shutil.copy(STORED / "checkpoint-8.jsonl", "old/checkpoint.jsonl")
    return pd.DataFrame(cli("status old --json").data["front"])


@pytest.mark.slow
def test_version_8_checkpoint_resumes_under_its_problem_file(cli, stored):
    write()
    done = cli(f"{RUN} old --budget 19")
    table = bl.load("old/run.nc").to_dataframe()
    assert (done.code, len(table)) == (0, 19)
    assert stored["reach"].isin(table["reach"]).all()
    assert_front(done.data["front"], table)


@pytest.mark.slow
@pytest.mark.parametrize("known", ["old", "front.csv"])
def test_known_points_are_judged_by_todays_formulas(cli, stored, known):
    stored.to_csv("front.csv", index=False)
    write("2 + 1.5", "12 + 1.5")
    done = cli(f"{RUN} new --budget 1 --known {known}")
    assert "warning" not in done.err
    rows = pd.DataFrame(done.data["front"]).merge(stored, on=["battery", "span", "drag"])
    assert len(rows) >= len(stored) - 1
    assert rows["mass_x"].tolist() == pytest.approx((rows["mass_y"] + 10).tolist())
    assert "belongs to another run" in cli(f"{RUN} old").err

    lines = [line for line in PROBLEM.splitlines() if "100" not in line and "confid" not in line]
    Path("wing.toml").write_text("\n".join(['objective = "-reach"', *lines]))
    assert cli(f"{RUN} one --budget 1 --known {known}").data["fun"] == -stored["reach"].max()
    assert "has one objective" in cli("choose one reach").err


@pytest.mark.slow
def test_a_failure_in_the_second_objective_keeps_its_folder_and_no_folder_is_best(cli):
    write('print "REACH",', 'if ({span} == 1) print "REACH NaN"; else print "REACH",')
    done = cli(f"{RUN} out --budget 5 --folders --workers 2")
    assert (done.code, done.data["nfail"]) == (0, 1)
    assert [path.name[:7] for path in Path("out/evaluations").iterdir()] == ["failed-"]


@pytest.mark.slow
def test_noise_ends_the_run_and_is_not_said_to_resume(cli):
    write('print "REACH",', '"echo $$" | getline pid; print "REACH", pid % 1000 * 9 +')
    first, again = (cli(f"{RUN} out --budget 30") for _ in range(2))
    assert (first.code, again.code, again.data["nfev"]) == (1, 1, first.data["nfev"])
    assert "needs exact values" in again.data["message"] and "resumes" not in again.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('mass = "min"', 'mas = "min"', "Did you mean 'mass'"),
        ('"min"', '"lowest"', "direction of mass"),
        ('mass = "min", ', "", 'For one, write objective = "'),
        (OBJECTIVES, 'objectives = ["mass", "reach"]\n', "must be a table"),
        (OBJECTIVES, '[objectives]\nmass = "min"\nreach = "max"\n', "Move it to the top"),
        ("seed = 0", 'objective = "mass"', "objective and objectives both"),
        ("seed = 0", "noisy = true", "needs exact values"),
        ("seed = 0", "maximize = true", "its direction"),
        ("mass = 0.2, ", "", "tolerance lacks mass"),
        ("confidence = 0.9", "", "confidence and tolerance together"),
    ],
    ids=lambda text: text[-12:],
)
def test_mistakes_are_named(cli, old, new, message):
    write(old, new)
    done = cli("check wing.toml")
    assert done.code == 2
    assert message in done.err
