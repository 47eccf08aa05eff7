import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.known import Known, without_overlap
from tests.support import SQUARE, Counted, bowl, noisy_bowl, rugged

pytestmark = pytest.mark.without_surrogate
NARROW, WIDE = {"a": (-3, 1), "b": (-1, 1)}, {"b": (-3, 3), "a": (-3, 3)}
CLEAN = "run,a,b,cost\n1,0.5,-1.25,3.5\n2,2,0.75,1200.25\n3,-1,1,\n"
ROWS = [[-1.25, 0.5, 3.5], [0.75, 2, 1200.25], [1, -1, np.nan]]


def named(p):
    return rugged([p["a"], p["b"]])


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    r = bl.minimize(named, NARROW, 100, rng=0, checkpoint=folder / "checkpoint.jsonl")
    files = r.save(folder / "run.nc"), r.to_csv(folder / "run.csv")
    return r, r.to_dataframe(), *files, folder, folder / "checkpoint.jsonl"


def test_every_form_gives_the_same_run_and_repeats_no_point(earlier):
    tables = []
    for given in earlier:
        r = bl.minimize(fun := Counted(named), WIDE, 80, rng=0, known=given)
        assert r.nfev == len(fun.calls) == 80
        assert not set(fun.calls) & set(zip(earlier[1]["b"], earlier[1]["a"], strict=True))
        assert r.fun < earlier[0].fun
        tables.append(r.to_dataframe())
    assert all(table.equals(tables[0]) for table in tables)


def test_a_known_point_can_be_the_answer_only_within_the_bounds():
    table = pd.DataFrame({"a": [0.123, 2.5], "b": [0.5, 0.0], "value": [-5.0, -9.0]})
    r = bl.minimize(named, NARROW, 30, rng=0, known=table)
    assert (r.params, r.fun) == ({"a": 0.123, "b": 0.5}, -5)


def test_known_points_are_no_sample(earlier, rng):
    table = pd.DataFrame(np.random.default_rng(0).uniform(-3, 3, (500, 2)), columns=["a", "b"])
    table["value"] = [bowl(row) for row in table.to_numpy()]
    r = bl.minimize(lambda p: bowl([p["a"], p["b"]]), WIDE, 10, rng=rng, known=table)
    assert r.tree["uniform"].sizes["sample"] <= 10
    assert r.missed_basin > 0.25


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "Runs of 3 May\n\n" + CLEAN.replace("a,b", " A , B "),
        CLEAN + "#4,0,0,-99\n",
        CLEAN.replace("cost\n", "cost\n,mm,mm,EUR\n"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out", "ignore:Line 2 has no number")
def test_tables_as_people_save_them(data, tmp_path):
    (path := tmp_path / "old.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    known = bl.Optimizer(WIDE, 10, known=path).result().tree["known"]
    np.testing.assert_array_equal(np.column_stack([known["x"], known["value"]]), ROWS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a,b", "a,c", "no column for b"),
        ("run,a,b,cost", "mass,a,b,time", "one column of values"),
        ("0.5", "0.5 m", "line 2: '0.5 m'"),
        ("3.5", "$3.5", r"line 2: '\$3.5' is not a plain"),
        ("2,2,", "2,,", "line 3 has no number for a"),
        ("3,-1,1,", "Mean,1.25,-0.25,601.9", "line 4 looks like a summary"),
        ("3.5", "-inf", "infinitely good"),
    ],
)
def test_tables_that_do_not_fit_are_refused(old, new, message, tmp_path):
    (tmp_path / "old.csv").write_text(CLEAN.replace(old, new))
    with pytest.raises(ValueError, match=message):
        bl.minimize(Counted(stop_at=0), WIDE, 10, known=tmp_path / "old.csv")


def test_a_checkpoint_keeps_its_known_points(earlier, tmp_path):
    options = {"rng": 0, "checkpoint": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        bl.minimize(Counted(named, 20), WIDE, 50, known=earlier[0], **options)
    whole = bl.minimize(named, WIDE, 50, rng=0, known=earlier[0])
    resumed = bl.minimize(Counted(named), WIDE, 50, **options)
    assert resumed.to_dataframe().equals(whole.to_dataframe())


def known_in(text, tmp_path, bounds=WIDE):
    (path := tmp_path / "old.csv").write_text(text)
    known = bl.Optimizer(bounds, 10, known=path).result().tree["known"]
    return np.column_stack([known["x"], known["value"]]).tolist()


@pytest.mark.parametrize("mark", [" ", "\t", ","])
@pytest.mark.parametrize("names", ["12", "xy"])
def test_a_table_from_r_has_no_header_for_its_row_names(mark, names, tmp_path):
    text = '"a" "b" "value"\n"{}" 0.5 1 345.5\n"{}" 2 -1 7\n'.format(*names).replace(" ", mark)
    assert known_in(text, tmp_path) == [[1, 0.5, 345.5], [-1, 2, 7]]


@pytest.mark.parametrize("change", [str, str.upper, lambda text: text.replace(",", ", ")])
def test_optunas_table_as_people_save_it(change, tmp_path):
    text = "number,value,params_a,params_b,state\n0.0,3.5,0.5,1,COMPLETE\n"
    assert known_in(change(text), tmp_path) == [[1, 0.5, 3.5]]


def test_an_option_is_no_comment_and_every_row_left_out_is_named(tmp_path):
    bounds = {"bar": bl.Choice(["#4", "# 5", "steel"]), "a": (0, 1)}
    text = "bar,a,value\n#4,0,1\nsteel,0,2\n# 5,0,3\nstel,0,4\n# steel,0,5\nsteel,9,6\n"
    with pytest.warns(UserWarning) as caught:
        assert [row[-1] for row in known_in(text, tmp_path, bounds)] == [1, 2, 3, 6]
    said = " ".join(str(one.message) for one in caught)
    for words in (
        "commented: line 6",
        "line 5: left out",
        "Did you mean 'steel'",
        "line 7: outside",
    ):
        assert words in said


def test_a_runs_points_with_an_option_that_is_gone_are_counted():
    r = bl.minimize(lambda x: len(x[0]), [bl.Choice(["a", "bb", "ccc"])], 3)
    with pytest.warns(UserWarning, match="1 point, since x0 has no option 'a'"):
        assert bl.Optimizer([bl.Choice(["bb", "ccc"])], 3, known=r).result().fun == 2


@pytest.mark.parametrize("whole_numbers", [False, True])
def test_replications_that_several_known_runs_share_count_once(whole_numbers):
    def cost(x, seed):
        value = np.random.default_rng([seed, int(x[0])]).normal(x[0])
        return round(value) if whole_numbers else value

    def run(seed, known=None):
        return bl.minimize(cost, [bl.Choice([0, 1])], 30, noisy=True, rng=seed, known=known)

    first = run(0)
    second = run(1, first)
    for known, count in ([first, second], 60), ([second, first, second], 60), ([first, run(2)], 60):
        assert run(3, known).tree["finalists"]["replications"].sum() == count + 30


@pytest.mark.parametrize(
    ("reason", "earlier"),
    [
        ("noisy run", lambda: bl.minimize(noisy_bowl, SQUARE, 30, noisy=True, rng=0)),
        ("direction", lambda: bl.minimize(lambda x: -bowl(x), SQUARE, 12, maximize=True, rng=0)),
        ("is a fit", lambda: bl.least_squares(lambda x: x + 2, SQUARE, 12, rng=0)),
    ],
)
def test_a_known_run_of_another_kind_is_checked_with_one_evaluation(reason, earlier):
    known = earlier()
    with pytest.warns(UserWarning, match=reason), pytest.raises(ValueError, match=reason):
        bl.minimize(fun := Counted(bowl), SQUARE, 20, known=known, rng=0)
    assert len(fun.calls) == 1


def test_a_table_of_the_same_values_does_not_displace_a_fits_responses():
    x, values = np.array([[0.0], [1.0]]), np.array([[4.0], [1.0]])
    fit = Known(x, values, [np.array([2.0]), np.array([1.0])], [None, None])
    assert without_overlap([Known.of(x, values), fit, fit]).with_responses.sum() == 2
