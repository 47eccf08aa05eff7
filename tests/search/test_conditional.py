"""Searches and claims where some parameters exist only under some options."""

import numpy as np
import pytest

import bayes_lookahead as bl
from tests.support import Counted, assert_counts

BOUNDS = {
    "material": bl.Choice(["steel", "wood", "composite"]),
    "h": bl.Parameter(0, 4, when={"material": ["steel", "composite"]}),
    "fibre": bl.Parameter(0, 60, when={"material": "composite"}),
    "weave": bl.Choice(["plain", "twill"], when={"material": "composite"}),
    "plies": bl.Parameter(1, 6, integer=True, when={"weave": "twill"}),
}
BEST = {"material": "composite", "h": 3, "fibre": 10, "weave": "twill", "plies": 5}


def mass(material, steel=1.0, **p):
    """It fails if it gets a parameter that does not exist."""
    if material == "wood":
        value = 2.0
    elif material == "steel":
        value = steel + (p.pop("h") - 1) ** 2
    else:
        value = (p.pop("h") - 3) ** 2 / 4 + (p.pop("fibre") / 40 - 0.25) ** 2
        value += (p.pop("plies") - 5) ** 2 / 20 if p.pop("weave") == "twill" else 0.5
    assert not p
    return value


@pytest.mark.many_cases
@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"n_constraints": 1}])
def test_no_evaluation_goes_to_an_absent_parameter(options):
    def fun(p):
        return (mass(**p), [p.get("h", 0) - 3.5]) if "n_constraints" in options else mass(**p)

    counted = Counted(fun)
    r = bl.minimize(counted, BOUNDS, 300, x0={"material": "wood"}, rng=0, **options)
    assert r.params == pytest.approx(BEST, abs=1e-3)
    assert len(counted.calls) - len(set(counted.calls)) == 1  # The check for noise.
    table = r.to_dataframe()
    assert (table["fibre"].notna() == (table["material"] == "composite")).all()
    assert (table["plies"].notna() == (table["weave"] == "twill")).all()
    holds = r.draws["holds"]  # In one draw, several intervals may hold a minimizer.
    composite = holds.sel(dimension="material", interval=2).to_numpy()
    assert 0 < composite.mean() < 1
    assert (holds.sel(dimension="fibre").any("interval").to_numpy() == composite).all()
    assert_counts(r)


@pytest.mark.slow
def test_no_claim_is_made_about_an_absent_parameter(rng):
    r = bl.minimize(lambda p: mass(**p, steel=-1), BOUNDS, 250, rng=rng)
    assert r.params == {"material": "steel", "h": pytest.approx(1, abs=1e-5)}
    assert np.isnan(r.x[2:].astype(float)).all()
    assert np.isnan(r.box[2:].astype(float)).all()
    assert r.p_interval[2:].isnull().all()
    assert r.draws["box"][0] == "material 'steel', h 0 to 1.333"
    assert (r.minima["material"] == "steel").sum() == 1
    assert r.minima.iloc[0][["fibre", "weave", "plies"]].isna().all()
    assert r.p_correct > 0.6


def test_a_finite_space_is_exhausted_by_its_distinct_designs():
    bounds = {name: BOUNDS[name] for name in ("material", "weave", "plies")}
    fun = Counted(lambda p: len(p["material"]) - p.get("plies", 0))
    r = bl.minimize(fun, bounds, 100, rng=0)
    assert len(set(fun.calls)) == 2 + 1 + 6 >= r.nfev - 1
    assert (r.params, r.p_correct) == ({"material": "composite", "weave": "twill", "plies": 6}, 1)


def test_an_array_has_nan_for_an_absent_parameter():
    def fun(x):
        assert np.isnan(x[:, 1]).tolist() == (x[:, 0] == 0).tolist()
        return np.where(x[:, 0] == 0, 1, (x[:, 1] - 0.25) ** 2)

    bounds = [bl.Choice([0, 1]), bl.Parameter(0, 1, when={"x0": 1})]
    r = bl.minimize(fun, bounds, 40, vectorized=True, x0=[0, np.nan], rng=0)
    assert r.x == pytest.approx([1, 0.25])


@pytest.mark.slow
@pytest.mark.parametrize(("steel", "material"), [(1, "composite"), (-1, "steel"), (3, "wood")])
def test_a_noisy_run(steel, material):
    def fun(p, seed):
        noise = np.random.default_rng([seed, int(1e6 * p.get("h", 0))]).normal()
        return mass(**p, steel=steel) - 3 * (p["material"] == material == "wood") + 0.1 * noise

    r = bl.minimize(fun, BOUNDS, 800, noisy=True, rng=0)
    assert r.params["material"] == material
    assert r.fun < (0.6 if material == "composite" else -0.8)
    assert bool(r.p_interval.sel(dimension="fibre").isnull().all()) == (material != "composite")
    assert not r.to_dataframe().duplicated([*BOUNDS, "seed"]).any()
