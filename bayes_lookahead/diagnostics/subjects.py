"""Which samples are fitted again: those of a run's own fits, or of the boxes that users name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.diagnostics import paper, race
from bayes_lookahead.diagnostics.boxes import Fits, Subject, options_for, uniform_sample
from bayes_lookahead.inference.weibull.estimate import ENOUGH, central_interval, estimate
from bayes_lookahead.result import Result
from bayes_lookahead.result.claims import REST
from bayes_lookahead.search.posterior.draws import DRAWS
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream

#: Labels up to this length are kept.
MAX_LABEL = 40
FITS = {"race": race.fits, "paper": paper.fits}


def fits_of(run: Result) -> Fits:
    if not run.has_draws:
        raise ValueError(f"There is nothing to diagnose. {run.message}")
    whole = _of_uniform_values(run, run.space.whole_domain())
    return FITS[run.method](run, whole) if run.observed.rests_on_boxes else Fits([whole], [], {})


def _of_uniform_values(run: Result, box: np.ndarray) -> Subject:
    return Subject(run.space.label(box), uniform_sample(run, box).whole())


def _box(space: Space, given: Any) -> np.ndarray:
    if not isinstance(given, Mapping):
        example = {space.free_names[0]: 0}
        raise TypeError(f"A box maps names to interval numbers, such as {example}, not {given!r}.")
    box = space.whole_domain()
    for name, interval in given.items():
        d = space.free_names.index(checks.choice("A box's parameter", name, space.free_names))
        box[d] = checks.whole(f"The interval of {name}", interval, 0, space.counts[d] - 1)
    return box


def asked_for(run: Result, boxes: Any) -> list[Subject]:
    """Return the uniform values in the user's `boxes`, with any draws that the run had of them."""
    used = {fit.label: fit for fit in fits_of(run).every if not fit.searched}
    wanted = [_box(run.space, box) for box in ([boxes] if isinstance(boxes, Mapping) else boxes)]
    if not wanted:
        raise ValueError("boxes is empty. Leave it out for the boxes that decided the run.")
    labelled = {run.space.label(box): box for box in wanted}
    return [used.get(label) or _of_uniform_values(run, box) for label, box in labelled.items()]


def with_short_names(fits: list[Subject], names: dict[str, str]) -> list[Subject]:
    """Return them with these names if any label is long. Those without a name are numbered."""
    if all(len(fit.label) <= MAX_LABEL for fit in fits):
        return fits
    named = []
    for k, fit in enumerate(fits):
        numbered = fit.label if fit.label == "whole domain" else f"box {k}: {fit.label}"
        name = names.get(fit.label, numbered)
        if len(name) > MAX_LABEL:
            name = f"{name[: MAX_LABEL - 3].rsplit(', ', 1)[0]}..."
        named.append(replace(fit, short=name))
    return named


class Refitted(NamedTuple):
    """A box's fit under one kind of inference. `low` is the far end of its 90% interval."""

    route: str
    shape: float
    low: float


def refitted(run: Result, inferences: Sequence[str]) -> dict[str, list[Refitted]]:
    """Fit each box that has enough values again, under each kind of inference."""
    found = {}
    for box in fits_of(run).every:
        if len(box.sample.untied) < ENOUGH or box.label == REST:
            continue
        fits = []
        for inference in inferences:
            options = options_for(run, box, inference=inference, sampler="quadrature")
            rng = Stream.COMPARISON.generator(run.settings.seed)
            [fit] = estimate([box.sample], options, DRAWS, rng)
            low = run.sign * central_interval(fit.alpha, 0.9)[0]
            fits.append(Refitted(fit.route, float(np.median(fit.shape)), low))
        found[box.label] = fits
    return found
