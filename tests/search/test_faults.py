"""A fault of the search itself costs no evaluation, and locks nobody out."""

import numpy as np
import pytest

import bayes_lookahead as bl
from bayes_lookahead.cli.main import main
from bayes_lookahead.search.observed.default import DefaultSearch
from bayes_lookahead.search.observed.noise.search import NoisySearch
from tests.support import SQUARE, Counted, bowl, noisy_bowl


def breaking(monkeypatch, name, when, kind=DefaultSearch):
    original = getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda self: 1 / 0 if when(self) else original(self))


@pytest.mark.parametrize(
    "options", [{}, {"batch_size": 4}, {"asynchronous": True}, {"noisy": True}]
)
def test_a_run_goes_on_and_resumes_after_a_fault_that_never_passes(options, tmp_path, monkeypatch):
    kind = NoisySearch if "noisy" in options else DefaultSearch
    breaking(monkeypatch, "next_turn", lambda search: search.archive.spent > 12, kind)
    fun = Counted(noisy_bowl if "noisy" in options else bowl, stop_at=70)
    given = options | {"rng": 0, "checkpoint": tmp_path / "checkpoint.jsonl"}
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        with pytest.raises(KeyboardInterrupt):
            bl.minimize(fun, SQUARE, 100, **given)
        fun.stop_at = None
        r = bl.minimize(fun, SQUARE, 100, **given)
    assert r.nfev == len(fun.calls) == 100
    assert len(set(fun.calls)) >= 98
    assert "internal error" in r.message


@pytest.mark.filterwarnings("default::RuntimeWarning:bayes_lookahead")
def test_without_claims_the_evaluations_still_open_and_report(tmp_path, monkeypatch, capfd):
    best = bl.minimize(bowl, SQUARE, 40, rng=0, checkpoint=tmp_path / "checkpoint.jsonl").fun
    breaking(monkeypatch, "summarize", lambda search: True)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert main(["status", str(tmp_path)]) == main(["report", str(tmp_path)]) == 0
    assert f"{best:.10g}" in capfd.readouterr().out
    assert "40 evaluations are kept" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_rounded_values_among_failures(seed):
    def fun(x):
        return round(((x - 0.3) ** 2).sum(), 4) if x @ x < 1 else np.nan

    r = bl.minimize(fun, SQUARE, 400, rng=seed)
    assert r.fun <= 1e-4  # One unit of the last digit.
    assert "fault" not in r.message
