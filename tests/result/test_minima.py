import numpy as np
import pytest
from scipy.optimize import rosen

import bayes_lookahead as bl
from tests.support import SQUARE, bowl, noisy_bowl

#: Himmelblau's function has these four minima, all of value 0.
FOUR = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3.0, 2.0), (3.584428, -1.848126)]


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def test_each_local_optimum_is_listed_once(tmp_path, rng):
    r = bl.minimize(lambda x: 5 - himmelblau(x), [(-5, 5)] * 2, 600, rng=rng, maximize=True)
    table = bl.load(r.save(tmp_path / "run.nc")).minima
    assert table.sort_values("x0")[["x0", "x1"]].to_numpy() == pytest.approx(
        np.array(FOUR), abs=1e-3
    )
    assert table["value"].is_monotonic_decreasing
    assert (table["value"][0], table.iloc[0, :2].tolist()) == (r.fun, r.x.tolist())
    assert 4 < table["reached"].sum() <= r.tree["searches"].sizes["search"]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (rosen, {}),
        (bowl, {"batch_size": 8}),
        (bowl, {"refine": False}),
        (noisy_bowl, {"noisy": True}),
    ],
)
def test_one_basin_has_one_optimum(fun, options):
    assert [len(bl.minimize(fun, SQUARE, 400, rng=s, **options).minima) for s in range(3)] == [
        1
    ] * 3


def test_a_plateau_is_one_optimum():
    def terraces(x):
        return min(max(bowl(x), 1.0), 2 + max(bowl(-x), 1.0)) * np.pi

    for seed in range(3):
        values = bl.minimize(terraces, SQUARE, 600, rng=seed).minima["value"]
        assert values.tolist() == pytest.approx([np.pi, 3 * np.pi])
