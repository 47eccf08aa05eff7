"""The cases that Optuna offers for any sampler. Its earlier releases have none."""

import pytest

from bayes_lookahead.optuna import Sampler

pytest_samplers = pytest.importorskip("optuna.testing.pytest_samplers")


class TestOptunasOwnCases(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: Sampler(budget=20, rng=0)
