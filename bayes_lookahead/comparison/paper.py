"""The steps of the published method, taken again on the same samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_lookahead.result import Result
from bayes_lookahead.result.basis import uniform_in
from bayes_lookahead.search.paper.record import Record
from bayes_lookahead.search.paper.sweep import Fitter, Split, Sweep
from bayes_lookahead.space import child
from bayes_lookahead.streams import Stream

#: The question that each kind of recorded step answered.
QUESTIONS = {
    "dimension": "which dimension",
    "stay": "stay or leave",
    "leave": "stay or leave",
    "interval": "which interval",
}


def _answer(sweep: Sweep, step: str, d: int) -> tuple[str, Split]:
    if step == "dimension":
        split = sweep.choose_dimension()
        return sweep.space.free_names[split.dimension], split
    if step == "interval":
        split = Split(sweep.fit([d])[0], 0)
        return sweep.space.label(child(sweep.space.whole_domain(), d, split.interval)), split
    split, stay = sweep.stay_or_leave(d)
    return "stay" if stay else "leave", split


def rows(run: Result, inferences: Sequence[str]) -> dict[Any, dict[str, Any]]:
    """Take each step of a run of the published method again, under each kind of inference."""
    space = run.space
    settings = run.settings
    draws = run.current["draws"]
    steps = (
        run.current.children["decisions"]
        .to_dataset(inherit=False)
        .drop_vars(["apcs", "allocation"])
        .to_dataframe()
    )
    steps = steps[steps["step"].isin(QUESTIONS)]
    found = {}
    for number, step in steps.iterrows():
        box = draws["box"].to_numpy()[step.own_split]
        d = step.along
        # The uniform points alone, so that what local search found hides no difference.
        archive = uniform_in(run.current, run.sign, int(draws["drawn"][step.own_split])).archive(
            space
        )
        answers = []
        for inference in inferences:
            options = replace(
                settings, fit=replace(settings.fit, inference=inference, sampler="quadrature")
            )
            fitter = Fitter(
                archive, options, Record(), Stream.COMPARISON.generator(settings.seed, number)
            )
            sweep = Sweep(fitter, 0, step.budget_left, None)
            sweep.reference = archive.sample_in(space.whole_domain()).whole()
            sweep.box = box
            answers.append(_answer(sweep, step.step, d))
        found[number] = {
            "evaluations": step.evaluations,
            "box": space.label(box),
            "kept": space.label(child(box, d, step.best_interval)),
            "question": QUESTIONS[step.step],
            "answer": [text for text, _ in answers],
            "p_kept": [
                c.splits.p_best[c.row, step.best_interval] if c.dimension == d else np.nan
                for _, c in answers
            ],
            "differs": len({text for text, _ in answers}) > 1,
        }
    return found
