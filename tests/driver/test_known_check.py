"""A table whose values may depend on more than this run's parameters."""

import numpy as np
import pandas as pd
import pytest

import bayes_lookahead as bl
from tests.support import Counted

pytestmark = pytest.mark.filterwarnings("ignore:known= ")
BOUNDS = {"a": (0, 4)}
A = np.linspace(0.1, 3.9, 8)


def cost(p):
    return (p["a"] - 2) ** 2 + 10


@pytest.mark.parametrize("other", [[1, 2] * 4, ["steel", "oak"] * 4])
def test_values_that_depend_on_another_column_are_refused_after_one_evaluation(other, tmp_path):
    table = pd.DataFrame({"a": A, "other": other, "value": cost({"a": A}) - [0, 5] * 4})
    options = {"rng": 0, "checkpoint": tmp_path / "run"}
    with pytest.raises(ValueError, match="has the columns 'other'"):
        bl.minimize(counted := Counted(cost), BOUNDS, 20, known=table, **options)
    assert len(counted.calls) == 1
    r = bl.minimize(cost, BOUNDS, 20, known=table[::2][["a", "value"]], **options)
    assert r.fun == pytest.approx(10)


def test_a_rounded_table_with_a_further_output_costs_one_evaluation_of_the_budget(tmp_path):
    table = pd.DataFrame({"a": A, "value": cost({"a": A}), "seconds": 60 * A}).round(3)
    counted = Counted(cost)
    for budget in (10, 15):
        r = bl.minimize(counted, BOUNDS, budget, known=table, rng=0, checkpoint=tmp_path / "run")
    assert (r.nfev, len(counted.calls), r.fun) == (15, 15, pytest.approx(10))
    assert np.isin(counted.calls, table["a"]).sum() == 1


def test_a_known_answer_that_breaks_a_limit_of_today_is_refused():
    earlier = bl.minimize(lambda p: (cost(p), [p["a"] - 3]), BOUNDS, 15, n_constraints=1, rng=0)
    formulas = {"objective": "cost", "constraints": "size <= 1", "best_possible": 10}
    with pytest.raises(ValueError, match=r"is feasible, and the objective gives.*lacks cost"):
        bl.minimize(
            lambda p: {"cost": cost(p), "size": p["a"]}, BOUNDS, 15, known=earlier, **formulas
        )
