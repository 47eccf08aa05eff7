import csv
import re

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.checks import percent
from tests.support import SQUARE, bowl, rugged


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
    ("p", "text"), [(0.999, ">99%"), (1, ">99%"), (0.001, "<1%"), (0, "<1%"), (0.5, "50%")]
)
def test_rounding_claims_no_certainty(p, text):
    assert percent(p) == text


def test_only_a_run_that_saw_every_point_says_100_percent(refined, tmp_path):
    sure = bl.minimize(bowl, SQUARE, 60, rng=0, landscape="single")
    for r in (sure, refined):
        page = r.report(tmp_path / "page.html", diagnostics=False).read_text()
        assert "100%" not in repr(r) and not re.search(">(100|0)%<", page)
    assert "100% prob" in repr(bl.minimize(bowl, [bl.Parameter(0, 3, integer=True)] * 2, 50))


def test_the_summary_counts_both_parts_of_the_claim():
    r = bl.minimize(lambda x: -rugged(x), SQUARE, 100, rng=0, maximize=True)
    text, answer = " ".join(repr(r).split()), r.tree["result"]
    beyond = (answer["minimum"] - answer["local"]).to_numpy()
    assert f"elsewhere {np.mean(beyond > 0):.0%} probability of a higher maximum" in text
    assert f"typically be {np.median(beyond[beyond > 0]):.2g} higher" in text
    near = np.quantile(answer["local"] - r.fun, 0.9, method="inverted_cdf")
    assert f"within {near:.2g} of the best value" in text or not near
