"""Our own solvers in the benchmark: the default, the published method, and the ablation."""

from dataclasses import asdict
from unittest import mock

import numpy as np

import bayes_lookahead as bl
from bayes_lookahead.search import session
from bayes_lookahead.search.refined import Refined


class NoLookahead(Refined):
    """The same local searches on plain uniform samples: no box is fitted, split or preferred."""

    def explore(self, count):
        yield from self.anywhere(count)
        self.scheduler.spent["lookahead"] += count
        self.starts.restock()


def evidence_of(optimizer):
    """The inputs of the confidence model, as plain data."""
    search = optimizer._session.inner
    evidence, _ = search.evidence(search.onlooker())
    data = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in asdict(evidence).items()}
    return {**data, "intervals": evidence.intervals.round(3).tolist()}


def drive(optimizer, fun, marks=()):
    """Run to the end, pausing as each of the `marks` in evaluations is passed."""
    marks, count = sorted(marks), 0
    while trials := optimizer.ask():
        optimizer.tell(trials, [fun(trial.x) for trial in trials])
        count += len(trials)
        if marks and count >= marks[0]:
            marks = [mark for mark in marks if mark > count]
            yield


def solve(solver, meter, rng):
    options = {
        "bayes_lookahead": {},
        "no lookahead": {},
        "batch_size=8": {"batch_size": 8},
        "refine=False": {"refine": False},
    }[solver]
    problem = meter.problem
    with mock.patch.object(
        session, "Refined", NoLookahead if solver == "no lookahead" else Refined
    ):
        optimizer = bl.Optimizer(problem.bounds, meter.budget, rng=rng, **options)
    list(drive(optimizer, meter))
    if solver in ("no lookahead", "batch_size=8"):
        return {}
    r = optimizer.result()
    low, high = (end - problem.minimum for end in r.minimum_interval(0.9))
    right = bool((r.tree["result"]["cell"].to_numpy() == problem.cell(problem.x)).all())
    claims = {"right": right, "p": r.p_correct, "low": low, "high": high}
    return claims | ({} if options else {"evidence": evidence_of(optimizer)})
