"""A costly design with options and limits, from the design in use."""

import runpy

import pytest

import bayes_lookahead as bl
from tests.support import ROOT

SOURCE = ROOT.parent / "shared" / "costly_designs.py"


@pytest.mark.slow
@pytest.mark.skipif(not SOURCE.exists(), reason="the boom is in ../shared")
@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_steel_boom_is_made_light_in_ninety_evaluations(batch_size):
    """The least mass is 38.4 kg in steel, 23.6 in aluminium and 22.2 in the composite."""
    source = runpy.run_path(str(SOURCE))
    given = source["BOOM"]
    options = {
        "bounds": given["bounds"] | {"material": bl.Choice(given["bounds"]["material"])},
        "objective": "mass",
        "constraints": [f"{name} <= {limit}" for name, limit in given["limits"].items()],
        "x0": given["x0"],
        "batch_size": batch_size,
    }
    runs = [bl.minimize(source["boom"], budget=90, rng=seed, **options) for seed in range(4)]
    assert sum(r.success and r.fun <= 24.5 for r in runs) >= 3, [r.fun for r in runs]
