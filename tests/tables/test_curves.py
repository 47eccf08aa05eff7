"""Measured and simulated curves, as people and programs write them."""

import numpy as np
import pytest

from bayes_lookahead.evaluation.simulator.curves import Curve
from bayes_lookahead.tables.measured import read_columns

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
        ("0,1\n1,2\n", "no header"),
        ("Time,Level\n0,1,5\n1,2,5\n", "line 2 has 3 cells"),
        ("Time,Level\n0,<0.1\n1,2\n", "line 2"),
        ("Time,Level\n0,1\n1,2\nMean,1.5\n", "line 4"),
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
