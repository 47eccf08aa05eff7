"""The options of a search for a front."""

from dataclasses import replace

from bayes_lookahead.options import DEFAULTS, SearchOptions
from bayes_lookahead.search.engine.objectives import Objectives
from bayes_lookahead.search.engine.settings import Settings, checked_settings

#: The options that a search for a front refuses, each with what to do instead.
NOT_FOR_A_FRONT = {
    "noisy": "It needs exact values. Fix the simulation's seeds, and average over enough of them.",
    "replications": "It needs exact values. Average over fixed seeds within your function.",
    "objective": "List it among the objectives.",
    "maximize": 'Give each objective its direction, "min" or "max".',
    "best_possible": "To search only a part of the front, limit the objectives in constraints.",
    "refine": "The published method has one objective.",
    "landscape": "Its probabilities have one prior, which learns from the run.",
}


def check_for_a_front(given: SearchOptions) -> None:
    for name, reason in NOT_FOR_A_FRONT.items():
        if getattr(given, name) != DEFAULTS[name]:
            raise ValueError(f"A front cannot have {name}={getattr(given, name)!r}. {reason}")


def settings_for_a_front(budget: int, given: SearchOptions) -> Settings:
    """Return the settings of a search for a front. Its `value` is the first objective."""
    objectives: Objectives = given.objectives
    check_for_a_front(given)
    if (given.confidence is None) != (given.tolerance is None):
        example = ", ".join(f'"{name}": ...' for name in objectives)
        raise ValueError(
            f"A front needs confidence and tolerance together, as in confidence=0.9, tolerance="
            f"{{{example}}}. It then stops once no design is likely to beat it by that much."
        )
    tolerances = None if given.tolerance is None else objectives.tolerances(given.tolerance)
    if tolerances and not min(tolerances.values()):
        raise ValueError("A run can stop only if each objective's tolerance is above 0.")
    first = replace(given, tolerance=None, maximize=bool(objectives.signs[0] < 0))
    return replace(checked_settings(budget, first), objectives=objectives, tolerances=tolerances)
