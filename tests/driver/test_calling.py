"""Ways of calling that users bring from other libraries."""

import copy
import inspect
import pickle
import subprocess
import sys

import pandas as pd
import pytest

import bayes_lookahead as bl
from tests.support import SQUARE, Counted, assert_same_run, bowl, rugged


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
def test_a_copied_optimizer_goes_on_like_the_original(twin):
    def finish(optimizer, count=999):
        for _ in range(count):
            if trials := optimizer.pending + optimizer.ask():
                optimizer.tell(trials, [rugged(trial.x) for trial in trials])
        return optimizer

    optimizer = finish(bl.Optimizer(SQUARE, 80, rng=0), 15)
    optimizer.ask()
    other = twin(optimizer)
    assert_same_run(finish(other).result(), finish(optimizer).result())


def test_an_optimizer_with_a_checkpoint_says_what_to_do(tmp_path):
    with bl.Optimizer(SQUARE, 50, checkpoint=tmp_path / "run") as optimizer:
        with pytest.raises(TypeError, match="checkpoint="):
            pickle.dumps(optimizer)
        with pytest.raises(bl.CheckpointError, match=r"close\(\)"):
            bl.Optimizer(SQUARE, 50, checkpoint=tmp_path / "run")


def test_a_value_needs_only_to_turn_into_a_float():
    class Tensor:
        def __init__(self, value):
            self.value = value

        def __float__(self):
            return self.value

    assert bl.minimize(lambda x: Tensor(bowl(x)), SQUARE, 60, rng=0).fun < 1e-9


def test_a_callback_with_two_arguments_is_refused_at_once():
    with pytest.raises(TypeError, match="one argument"):
        bl.minimize(Counted(stop_at=0), SQUARE, 60, callback=lambda xk, convergence: None)


def test_bounds_from_a_table():
    table = pd.DataFrame({"low": [0, 1], "high": [1, 2]}, index=["lo", "hi"])
    r = bl.minimize(lambda p: p["lo"] + p["hi"], table, 40, rng=0)
    assert r.params == pytest.approx({"lo": 0, "hi": 1})


@pytest.mark.slow
def test_a_run_leaves_no_warnings_filter_behind():
    code = (
        "import warnings, numpy, scipy.optimize, scipy.special, scipy.stats, pandas, xarray\n"
        "before = list(warnings.filters)\n"
        "import bayes_lookahead as bl\n"
        "bl.minimize(lambda x: x @ x, [(-1, 2)] * 14, 900)\n"
        "print([f for f in warnings.filters if f not in before and 'scipy' in str(f)])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_every_option_is_in_the_signature_and_the_docstring():
    parameters = inspect.signature(bl.minimize).parameters
    assert (parameters["intervals"].default, parameters["on_error"].default) == (3, "raise")
    assert [name for name in parameters if name not in bl.minimize.__doc__] == []
    with pytest.raises(TypeError, match="Did you mean 'rng'"):
        bl.minimize(bowl, SQUARE, 10, seed=1)
