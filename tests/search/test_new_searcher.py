"""A searcher in a file of its own joins a run through one entry in `methods.GUIDED`."""

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.search.policy import methods
from tests.search.walker import WALK
from tests.support import SQUARE, Counted, assert_counts, assert_same_run, rugged


@pytest.fixture(autouse=True)
def the_one_line(monkeypatch):
    monkeypatch.setattr(methods, "GUIDED", [*methods.GUIDED, WALK])


def coupled(x):
    return rugged(x) + np.sin(3 * x[0] * x[1]) ** 2


@pytest.mark.parametrize(
    "options", [{}, {"batch_size": 4}, {"batch_size": 3, "asynchronous": True}]
)
def test_it_gets_evaluations_and_the_run_keeps_its_claims(options):
    r = bl.minimize(coupled, SQUARE, 600, rng=0, **options)
    assert (r.to_dataframe()["origin"] == "random walk").sum() > 20
    assert r.nfev == 600
    assert_counts(r)


def test_its_run_resumes_from_a_checkpoint(tmp_path):
    options = {"rng": 0, "batch_size": 4}
    whole = bl.minimize(coupled, SQUARE, 400, **options)
    stop = whole.to_dataframe()["origin"].tolist().index("random walk") + 5
    options["checkpoint"] = tmp_path / "checkpoint.jsonl"
    with pytest.raises(KeyboardInterrupt):
        bl.minimize(Counted(coupled, stop), SQUARE, 400, **options)
    assert_same_run(bl.minimize(Counted(coupled), SQUARE, 400, **options), whole)
