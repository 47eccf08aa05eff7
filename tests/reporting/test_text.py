import csv

import pytest

import bayes_lookahead as bl
from bayes_lookahead.reporting.text import percent


def test_names_and_messages_stay_text(tmp_path):
    def fun(p):
        if p["value"] > 0.7:
            raise ValueError("\x1b[2J")
        return p["value"]

    bounds = {"=cmd()": (0, 1), "<b>\x1b[31m": (0, 1), "value": (0, 1)}
    r = bl.minimize(fun, bounds, 40, rng=0, on_error="fail")
    text = r.to_csv(tmp_path / "r.csv").read_text()
    assert "\x1b" not in repr(r) + text
    assert "&lt;b&gt;" in r._repr_html_()
    header = next(csv.reader(text.splitlines()))
    assert header[1] == "'=cmd()"
    assert {"value", "value_"} <= set(header)


@pytest.mark.parametrize(
    ("p", "text"), [(0.999, ">99%"), (1, "100%"), (0.001, "<1%"), (0.5, "50%")]
)
def test_rounding_claims_no_certainty(p, text):
    assert percent(p) == text
