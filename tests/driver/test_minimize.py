"""`minimize`'s arguments, and objectives as people write them."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import bayes_lookahead as bl
from bayes_lookahead.driver.progress import Progress
from tests.support import SQUARE, Counted, assert_same_run, bowl, rugged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": (0, 1)}, r"bounds=\[\(low, high\)\]"),
        ({"bounds": []}, "at least 1"),
        ({"bounds": [(1, 0)]}, "low <= high"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": [(1, 1)]}, "widen"),
        ({"bounds": [bl.Parameter(0, 1, log=True)]}, "positive"),
        ({"bounds": [bl.Parameter(0.5, 3, integer=True)]}, "whole numbers"),
        ({"bounds": [(0, 1)] * 101}, "at most 100"),
        ({"budget": 0}, "at least 1"),
        ({"budget": 10.5}, "whole number"),
        ({"budget": 10**8}, "at most 10,000,000"),
        ({"intervals": 1}, "at least 2"),
        ({"intervals": 51}, "at most 50"),
        ({"n_initial": 101}, "part of the budget"),
        ({"batch_size": 0}, "at least 1"),
        ({"strategy": "apcs"}, "Did you mean"),
        ({"sampler": "NUTS"}, "Did you mean 'nuts'"),
        ({"tail": "half"}, "auto"),
        ({"refine": "no"}, "True or False"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"replications": 3}, "noisy=True"),
        ({"workers": 0}, "at least 1"),
        ({"workers": "many"}, "Executor"),
        ({"rng": "x"}, "Generator"),
        ({"callback": 1}, "function"),
        ({"on_error": "skip"}, "'fail'"),
        ({"args": (1, 2)}, "must accept"),
    ],
)
def test_wrong_arguments_fail_before_any_evaluation(change, message, tmp_path):
    fun = Counted()
    with pytest.raises((ValueError, TypeError), match=message):
        bl.minimize(fun, **{"bounds": SQUARE, "budget": 100, **change}, checkpoint=tmp_path / "c")
    assert not fun.calls
    assert not list(tmp_path.iterdir())


def overwrites(x):
    value = rugged(x)
    x[:] = 99
    return value


@pytest.mark.parametrize(
    "change",
    [
        {"fun": overwrites},
        {"fun": lambda x: np.array([[rugged(x)]])},
        {"fun": lambda x, a, b: a * rugged(x) + b, "args": (1, 0)},
        {"fun": lambda x: [rugged(row) for row in x], "vectorized": True},
        {"bounds": Bounds([-3, -3], [3, 3])},
        {"budget": 1e2},
    ],
)
@pytest.mark.without_surrogate
def test_other_spellings_give_the_same_run(change):
    plain = {"fun": rugged, "bounds": SQUARE, "budget": 100, "rng": 0}
    assert_same_run(bl.minimize(**plain | change), bl.minimize(**plain))


@pytest.mark.parametrize("failure", [np.nan, np.inf, 1e300])
def test_failed_points_are_counted_and_never_best(failure):
    fun = Counted(lambda x: failure if x[0] < 0 else bowl(x))
    r = bl.minimize(fun, SQUARE, 300, rng=0)
    assert r.nfail == sum(x[0] < 0 for x in fun.calls) > 0
    assert r.fun < 1e-10
    assert f"{r.nfail} failed" in repr(r)


def test_a_run_in_which_everything_fails():
    r = bl.minimize(lambda x: 1 / 0, SQUARE, 30, on_error="fail")
    assert not r.success
    assert "All 30 evaluations failed" in r.message
    assert "ZeroDivisionError" in r.message


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "return statement"),
        ("1.5", "real number"),
        ([1, 2], "real number"),
        (1j, "real number"),
        (True, "real number"),
        (-np.inf, "no minimum"),
    ],
)
def test_values_that_are_no_number(value, message):
    with pytest.raises(bl.ObjectiveError, match=rf"At x = .*{message}"):
        bl.minimize(lambda x: value, SQUARE, 30)


def test_an_exception_names_the_point_and_keeps_the_run():
    fun = Counted(lambda p: p["a"] ** 2, stop_at=25, error=OSError("licence lost"))
    with pytest.raises(bl.ObjectiveError, match="licence lost") as caught:
        bl.minimize(fun, {"a": (-1, 1)}, 100, rng=0)
    assert f"a = {float(caught.value.x[0])!r}" in str(caught.value)
    assert isinstance(caught.value.__cause__, OSError)
    assert (caught.value.result.nfev, caught.value.result.success) == (25, False)


def test_a_callback_sees_progress_and_can_stop():
    seen = []
    r = bl.minimize(rugged, SQUARE, 300, rng=0, callback=lambda s: seen.append(s) or s.nfev >= 50)
    assert seen[-2].nfev < 50 <= seen[-1].nfev == r.nfev
    assert seen[-1].fun == r.fun


def test_the_progress_bar(capsys):
    bl.minimize(bowl, SQUARE, 50, rng=0)
    assert capsys.readouterr() == ("", "")
    r = bl.minimize(bowl, SQUARE, 50, rng=0, progress=True)
    last = capsys.readouterr().err.rpartition("\r")[2]
    assert "50/50" in last
    assert f"best {r.fun:.10g}" in last


def test_the_answer_so_far_is_worded_only_when_the_bar_is_drawn(monkeypatch):
    asked = []
    bar = Progress(True, 1000, 0, lambda: asked.append(1) or "words")
    monkeypatch.setattr(bar._bar, "mininterval", np.inf)
    for done in range(1000):
        bar.show(done + 1)
    bar.close()
    assert len(asked) == 1
