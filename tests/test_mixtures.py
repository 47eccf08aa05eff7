"""Options that each work must also work together."""

import pytest

from benchmarks.mixtures import FrontMixture, Mixture, check

#: The seeds whose runs are short.
SEEDS = [seed for seed in range(45) if Mixture(seed).budget * len(Mixture(seed).bounds) <= 200]
#: Those that have found a fault.
SEEDS += [381, 1272, 1450, 3218, 4609, 4884, 30306, 40358]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_mixture_keeps_every_promise(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [seed for seed in range(16) if FrontMixture(seed).budget <= 12])
def test_so_does_one_with_several_objectives(seed, tmp_path):
    check(seed, tmp_path, kind=FrontMixture)
