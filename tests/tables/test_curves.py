"""Measured and simulated curves, as people and programs write them."""

import numpy as np
import pytest

from bayes_lookahead.evaluation.simulator.curves import Curve
from bayes_lookahead.tables.measured import read_columns
from bayes_lookahead.tables.table import read_results

NAMED, PLACED = ["Time", "Level"], [1, 2]


def measured(tmp_path, text, wanted=NAMED, encoding="utf-8"):
    (tmp_path / "lab.csv").write_bytes(text.encode(encoding))
    return read_columns(tmp_path / "lab.csv", wanted, None)[2]


@pytest.mark.parametrize(
    "text",
    [
        "Time,Level\n0,1.5\n1,\n2,-2500\n",
        '\ufeff"Time","Level","Note"\r\n0,1.5,"a, b"\r\n1,#N/A,\r\n2,"-2,500.0",\r\n,,\r\n',
        "sep=;\nLevel over Time, tank 2\n\nTime;Level\n0;1,5\n1;\n2;-2.500,0\n",
        "time [s]\tlevel [m]\n0\t1.5\n1\t\n2\t-2.5E3\n",
        "Time,Level\ns,m^3\n0,1.5\n1,nan\n2,−2500\n",
        "# Time (s)  Level (m)\n 0  1.5\n# a pause\n 1  NaN\n 2  -2.5D+03\n",
        "| Time | Level |\n|---|---|\n| 0 | 1.5 |\n| 1 | - |\n| 2 | -2500 |\n",
        ",Level,Time\n0,1.5,0\n1,,1\n2,-2500,2\n",
        "Time, Level\n0, 1.5\n1\n2, -2500\n",
    ],
)
@pytest.mark.filterwarnings("ignore:Line 2 has no number")
def test_measurements(text, tmp_path):
    for encoding in ("utf-8", "utf-16"):
        np.testing.assert_equal(
            measured(tmp_path, text, NAMED, encoding), [[0, 1, 2], [1.5, np.nan, -2500]]
        )


@pytest.mark.parametrize(
    "text", ["0,\n1,1.5\n2,3\n", "t y\n0 nan\n1 1,5\n2 3\n", "0;\n1;1,5\n2;3\n"]
)
def test_measurements_by_position(text, tmp_path):
    np.testing.assert_equal(measured(tmp_path, text, PLACED), [[0, 1, 2], [np.nan, 1.5, 3]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Time,Levl\n0,1\n1,2\n", "no column 'Level'.*Levl"),
        ("0,2\n1,2\n", "no header"),
        ("Time,Level\n0,1,5\n1,2,5\n", "line 2 has 3 cells"),
        ("Time,Level\n0,<0.1\n1,2\n", "line 2"),
        ("Time,Level\n0,1\n1,2\nMean,1.5\n", "line 4"),
        ("Note,Time,Level\n,0,10.5\nmax,1,7\n", "line 3 looks like a summary"),
        ("Time,Level\n00:10,1\n00:20,2\n", "line 2"),
        ("Time Flow Level\n0 1 2\n1 3\n", "line 3 has 2 cells"),
        ("Time;Level\n0;1,500\n1;2,250\n", "could be"),
        ("Time,Level,Level\n0,1,2\n", "several columns"),
        ("Time,Level\n", "no rows"),
    ],
)
def test_doubtful_measurements_are_refused(text, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        measured(tmp_path, text)


def simulated(text, wanted=NAMED, at=(0.5, 2)):
    return Curve(None, wanted[1], wanted[0], np.array(at)).read(text).tolist()


PAGE = "\f\nTransient Analysis\n----------\nIndex   time    level\n----------\n"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Time,Level\n0,1\n1,3\n3,-1\n", NAMED),
        ("Time,Level,\n3,-1,\n1,3,\n0,1,\n", NAMED),
        (" 0.0D+00 1.0D+00\n 1.0D+00 0.3+001\n 3.0D+00-1.0D+00\n", PLACED),
        ("solver 2.1\n0 1\n1 3\n3 -1\ndone in 3 s\n", PLACED),
        (f"{PAGE}0\t0\t1\t\n1\t1\t3\t\n{PAGE}2\t3\t-1\t\nIndex time flow\n0\t0\t9\t\n", NAMED),
        ("# Time Level\n0 1\nwarning: step halved\n1 3\n3 -1\n", NAMED),
    ],
)
def test_a_curve_is_interpolated(text, wanted):
    assert simulated(text, wanted) == [2, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Time Level\n0 1\n1.9 3\n", "never extrapolated"),
        ("Time Level\n0 1\n3 3\n1 3\n4 2\n", "turns back on line 4"),
        ("Time Level\n0 1\n1 *****\n3 3\n", "line 3"),
        ("Time Level\n0 1\n1 ERR\n3 3\n", "line 3"),
        ("Time Flow Level\n0 1 1\n1 3 1\n3 3\n", "line 4 has 2 numbers"),
        ("Time;Level\n0;1,5\n3;2\n", "decimal comma"),
        ("", "empty"),
    ],
)
def test_a_doubtful_curve_is_a_failure(text, words):
    with pytest.raises(ValueError, match=words):
        simulated(text)


def test_a_loop_is_compared_row_by_row_and_a_missing_point_needs_no_value():
    assert simulated("Time Level\n0 1\n2 3\n0 5\n", at=[0, 2, 0]) == [1, 3, 5]
    assert simulated("Time Level\n0 1\n1.9999999 3\n", at=[2, np.nan, np.nan])[0] == 3


def test_positions_are_compared_by_their_spacing():
    start = 1_700_000_000
    text = "".join(f"{start + t} {t}\n" for t in (0, 1000, 2000))
    assert simulated(text, PLACED, start + np.array([0.0, 600, 1200])) == [0, 600, 1200]
    with pytest.raises(ValueError, match="never extrapolated"):
        simulated("500 1\n1e9 2\n", PLACED, (1.0, 10))


@pytest.mark.parametrize("wanted", [NAMED, PLACED])
@pytest.mark.parametrize("title", ["\niter resid", "iter resid", "\nResiduals", "\n# iter resid"])
def test_a_curve_ends_with_its_table(title, wanted):
    text = f"Time Level\n0 1\n1 3\n2 1\n{title}\n3 0.5\n4 0.1\n"
    assert simulated(text, wanted) == [2, 1]
    with pytest.raises(ValueError, match="runs from 0 to 2,"):
        simulated(text, wanted, (1.0, 3))


@pytest.mark.parametrize("wanted", [NAMED, PLACED])
def test_no_simulated_row_is_dropped_in_silence(wanted):
    assert simulated("Time Level event\n0 1 -x\n1 77 valve open\n2 3\n", wanted, (1.0, 2)) == [
        77,
        3,
    ]
    with pytest.raises(ValueError, match="line 3"):
        simulated("Time Level event\n0 1 a\n1 77 valve 2 open\n2 3 b\n", wanted)
    with pytest.warns(UserWarning, match="line 3"):
        simulated("Time Level\n0 1\nERR 77\n2 3\n", wanted)


@pytest.mark.parametrize(
    ("text", "wanted", "words"),
    [
        ("Note,Time,Level\n,0,1\n! check,1,20\n,2,3\n", NAMED, "commented: line 3"),
        ("Time,Level\n0,1\n%1,20\n2,3\n", NAMED, "commented: line 3"),
        ("Time,Level\nstart,failed\n0,1\n2,3\n", NAMED, "Line 2"),
        ("start,10\n0,1\n2,3\n", PLACED, "Line 1, 'start,10'"),
    ],
)
def test_a_measured_row_that_is_left_out_is_named(text, wanted, words, tmp_path):
    with pytest.warns(UserWarning, match=words):
        assert measured(tmp_path, text, wanted).tolist() == [[0, 2], [1, 3]]


def test_a_first_row_is_not_taken_for_a_header(tmp_path):
    for text, wanted in (("Level\nNaN\n3\n", ["Level"]), ("NaN\n3\n", [1])):
        np.testing.assert_equal(measured(tmp_path, text, wanted), [[np.nan, 3]])


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("t, y\n0, 10.5\n1, 7\n", PLACED),
        ('Time,Level,Note\n0,10.5,"tried twice,\nsee log"\n1,7,\n', NAMED),
        ("Time,Level,Note\n0,10.5,max\n1,7,\n", NAMED),
        ("Date Clock Time Level\n2024-01-05 10:00 0 10.5\n2024-01-05 11:00 1 7\n", NAMED),
    ],
)
def test_ordinary_measurements_are_read(text, wanted, tmp_path):
    assert measured(tmp_path, text, wanted).tolist() == [[0, 1], [10.5, 7]]


def test_a_mistyped_column_lists_the_header(tmp_path):
    with pytest.raises(ValueError, match="but 'Sample', 'Time' and 'Levl'"):
        measured(tmp_path, "Sample,Time,Levl\nfirst,0,1\nsecond,1,2\n")


@pytest.mark.parametrize(
    ("first", "second", "apart"),
    [
        ("2024-02-28", "2024-03-01", 2 * 86_400),
        ("2024-01-05 10:00", "2024-01-05T11:00:30.5", 3630.5),
        ("2024-01-05T10:00Z", "2024-01-05T10:00-01:30", 5400),
        ("01.02.2024", "02.02.2024", 86_400),
        ("12/31/2023 11:00 PM", "1/1/2024 1:00 AM", 7200),
        ("31/12/23", "01/01/24", 86_400),
        ("5 Jan 2024", "06-Jan-2024", 86_400),
        ("23:50", "00:10:05", 1205),
    ],
)
def test_dates_and_clock_times(first, second, apart, tmp_path):
    (path := tmp_path / "lab.csv").write_text(text := f"Time,Level\n{first},1\n{second},3\n")
    for wanted in (NAMED, PLACED):
        found = read_columns(path, wanted, None, against=0)
        assert np.diff(found.values).ravel().tolist() == [apart, 2]
        curve = Curve(
            None, wanted[1], wanted[0], found.values[0, :1] + apart / 2, clock=found.clock
        )
        assert curve.read(text).tolist() == [2]
    with pytest.raises(ValueError, match="in one way"):
        curve.read("0 1\n1e5 3\n")


def test_a_date_that_could_be_read_two_ways_is_refused(tmp_path):
    (path := tmp_path / "lab.csv").write_text("Time,Level\n01/02/2024,1\n03/02/2024,3\n")
    with pytest.raises(ValueError, match="day or the month first"):
        read_columns(path, NAMED, None, against=0)


@pytest.mark.filterwarnings("error")
def test_a_curve_is_too_coarse_only_where_that_would_bias_the_fit():
    at = np.arange(0.5, 8)
    curve = Curve(None, 2, 1, at, observed=np.exp(-at / 2) + 1e-3)

    def written(step, rate):
        return "".join(f"{t} {np.exp(-rate * t)}\n" for t in np.arange(0, 9, step))

    with pytest.warns(UserWarning, match="too coarse"):
        curve.read(written(2, 0.5))
    for step, rate in (0.07, 0.5), (2, 3):
        curve.read(written(step, rate))


def test_a_simulated_table_and_one_of_results_may_have_dashes_for_units():
    text = "t,y\n-,-\n0,1\n1,2\n"
    assert Curve(None, "y", "t", np.array([0.5])).read(text).tolist() == [1.5]
    with pytest.warns(UserWarning, match="Line 2 has no number"):
        assert [line for line, _ in read_results(text, ["t"], ()).rows] == [3, 4]


def test_other_units_are_refused():
    curve = Curve(None, "y", "t", np.array([0.5, 1]), measured=("t (min)", "y [m]"))
    with pytest.raises(ValueError, match=r"'t \(min\)' and the simulated 't\(s\)' have different"):
        curve.read("t(s) y[M]\n0 1\n1 2\n")
    assert curve.read("t[MIN] y\n0 1\n1 2\n").tolist() == [1.5, 2]


def test_a_long_file_is_refused_before_it_is_parsed(tmp_path):
    (path := tmp_path / "lab.csv").write_text('Time,Level\n"unclosed\n' + "1,2\n" * 1000)
    with pytest.raises(ValueError, match="1,001 rows, and at most 100"):
        read_columns(path, NAMED, None, limit=100)


@pytest.mark.parametrize(
    "text", ["0,1\n0.0,1.0\n2.0,3.0\n", "0,1\n0.5,0.7\n1.5,0.3\n", "0,1\n1,2\n"]
)
def test_a_first_row_that_may_be_pandas_header_is_refused(text, tmp_path):
    with pytest.raises(ValueError, match="line 1, '0,1', may be data"):
        measured(tmp_path, text, PLACED)
    assert measured(tmp_path, "t,y\n" + text, PLACED)[:, 0].tolist() == [0, 1]
