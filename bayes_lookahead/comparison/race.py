"""A default run's decisions and fits, made again on the same data under each kind of inference."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_lookahead.checks import percent
from bayes_lookahead.diagnostics.subjects import Refitted, refitted
from bayes_lookahead.reporting.text import number
from bayes_lookahead.result import Result
from bayes_lookahead.search.policy import decision, history
from bayes_lookahead.storage.upgrade import constants_at
from bayes_lookahead.streams import Stream

NEXT = "what next"
LOW = "how low"
SURE = "how sure"
UNKNOWN = "not saved"

type Rows = list[dict[str, Any]]


def _row(run: Result, box: str, question: str, **columns: Any) -> dict[str, Any]:
    differs = len(set(columns["answer"]) - {UNKNOWN}) > 1
    row = {"evaluations": run.nfev, "box": box, "kept": box, "question": question}
    return row | {"differs": differs} | columns


def _decisions(run: Result, inferences: Sequence[str]) -> Rows:
    """Take each decision again, on the random numbers that the run used."""
    settings = run.settings
    table = run.current["decisions"].to_dataset()
    rows = []
    for k, count in enumerate(table["evaluations"].to_numpy()):
        constants = constants_at(run.current["evidence"].to_dataset(), k)
        data = run.space, run.minima_at(k), history.inputs_at(table, k), constants
        made = [
            decision.decide(
                *data,
                replace(settings.fit, inference=inference, sampler="quadrature"),
                settings.strategy,
                Stream.DECISION.generator(settings.seed, k),
            )
            for inference in inferences
        ]
        answers = [one.allocation.action for one in made]
        chances = [one.probability for one in made]
        box = run.space.label(table["cell"].values[k])
        rows.append(_row(run, box, NEXT, evaluations=count, answer=answers, p_kept=chances))
    return rows


def _answer(fit: Refitted) -> str:
    return f"{number(fit.low, 4)} ({fit.route})"


def _claim(run: Result, inference: str) -> float:
    """Return `p_correct` on one path. A run that cannot be rescored knows it on its own alone."""
    if inference == run.settings.fit.inference:
        return run.p_correct
    fit = replace(run.settings.fit, inference=inference, sampler="quadrature")
    settings = replace(run.settings, fit=fit, landscape=run.assumed)
    return run.under(settings).p_correct if run.can_rescore else np.nan


def rows(run: Result, inferences: Sequence[str]) -> dict[int, dict[str, Any]]:
    """Return a row for each decision, one for each box's fit, and last one for the claim.

    A box's answer is the far end of its threshold's 90% interval. Decisions are taken again only
    where the run has kept their inputs.
    """
    found = _decisions(run, inferences) if "share" in run.current["decisions"] else []
    unknown = [np.nan] * len(inferences)
    for label, fits in refitted(run, inferences).items():
        found.append(_row(run, label, LOW, answer=list(map(_answer, fits)), p_kept=unknown))
    claims = np.array([_claim(run, inference) for inference in inferences])
    answers = [UNKNOWN if np.isnan(p) else percent(p, run.certain) for p in claims]
    found.append(_row(run, run.space.label(run.cell), SURE, answer=answers, p_kept=claims))
    return dict(enumerate(found))
