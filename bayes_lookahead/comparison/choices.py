"""A default run's decisions, taken again on the same evidence under each kind of inference."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.search.boxes import draws, priors
from bayes_lookahead.search.boxes.posterior import believe
from bayes_lookahead.search.policy import history
from bayes_lookahead.search.policy.choice import DECISION_DRAWS, choose
from bayes_lookahead.search.policy.effort import ACTIONS, Effort

NEXT, SURE = "what next", "how sure"


def rows(run: Reading, inferences: Sequence[str]) -> list[dict[str, Any]]:
    """One for each decision, on the random numbers that the run used, and one for the result."""
    space, settings = run.space, run.settings
    table, looks = (run.tree[name].to_dataset() for name in ("decisions", "evidence"))
    spent, unfinished = table["spent"].to_numpy(), table["unfinished"].to_numpy()
    found = []
    for number, count in enumerate([*table["evaluations"].to_numpy(), run.nfev]):
        evidence, last = history.evidence_at(looks, number), number == len(spent)
        cell, answers, chances = space.cell(evidence.points[0]), [], []
        for inference in inferences:
            options = replace(settings.fit, inference=inference, sampler="quadrature")
            size, rng = DECISION_DRAWS, history.generator(settings.seed, number)
            if last:
                size, rng = draws.DRAWS, np.random.default_rng([settings.seed, 1])
            belief = believe(space, evidence, priors.shipped(), options, size, rng)
            chances.append(float((belief.cell == cell).all(axis=1).mean()))
            if last:
                answers.append(f"{chances[-1]:.0%}")
            else:
                effort = Effort(spent[number], unfinished[number])
                answers.append(ACTIONS[choose(belief, cell, effort, [], settings.strategy).action])
        found.append(
            {
                "evaluations": count,
                "box": space.label(cell),
                "kept": space.label(cell),
                "question": SURE if last else NEXT,
                "answer": answers,
                "p_kept": chances,
                "differs": len(set(answers)) > 1,
            }
        )
    return found
