"""The mean over fixed seeds, which a noisy run searches as if it were exact."""

from collections import defaultdict

import numpy as np
import pytest

import bayes_lookahead as bl
from tests.support import SQUARE, bowl


@pytest.mark.parametrize("batch_size", [1, 5])
def test_it_is_a_view_of_the_trials(batch_size):
    def fun(x, seed):
        return bowl(x) + np.random.default_rng(seed).normal()

    optimizer = bl.Optimizer(SQUARE, 200, noisy=True, replications=3, batch_size=batch_size, rng=0)
    search = optimizer._session.search
    values = defaultdict(list)
    while not optimizer.done:
        for trial in optimizer.ask():
            optimizer.tell(trial, value := fun(trial.x, trial.seed))
            if trial.seed in search.archive.fixed:
                values[trial.x.tobytes()].append(value)
    view = search.average.archive
    assert len(view) > 30
    assert {len(own) for own in values.values()} == {3}
    means = {key: view.values.all[row] for key, row in view.rows.items()}
    assert means == pytest.approx({key: np.mean(own) for key, own in values.items()})
