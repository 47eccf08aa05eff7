"""The constants still suit the search. If they do not, run `python -m benchmarks.learn`."""

from itertools import product

import pytest
from scipy.special import expit, logit

from bayes_lookahead.inference import multistart
from benchmarks import learn
from benchmarks.problems import with_instances

#: An instance that is neither learnt on nor reported.
INSTANCE = 4
#: The log score that other odds may gain on these runs by chance.
BY_CHANCE = 6.0


def best_gain(score, c):
    """Return what the score gains at most, if one of three main odds is changed."""
    others = (
        c._replace(**{name: expit(logit(getattr(c, name)) + shift)})
        for name, shift in product(("single", "reach", "well"), (-2, -1, 1, 2))
    )
    return score(c) - min(map(score, others))


@pytest.mark.slow
def test_fresh_runs_ask_for_no_other_constants():
    small = [p for p in with_instances(["bbob", "own", "planted"], [INSTANCE]) if p.dimensions <= 4]
    jobs = [(problem, (50, 200)[k // 2 % 2]) for k, problem in enumerate(small)]
    score = learn.typical_score(jobs, [learn.observe(job) for job in jobs])
    c = multistart.shipped()
    assert best_gain(score, c) < BY_CHANCE
    assert best_gain(score, c._replace(reach=0.95, well=1e-3)) > BY_CHANCE
