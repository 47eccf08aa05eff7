"""The boxes of a finished run, with the uniform values that were fitted in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.inference.options import FitOptions
from bayes_lookahead.inference.weibull.estimate import ENOUGH, Sample, central_interval, estimate
from bayes_lookahead.result import Result
from bayes_lookahead.result.claims import REST
from bayes_lookahead.result.findings import uniform_in
from bayes_lookahead.search.engine.box_sample import BoxSample
from bayes_lookahead.search.engine.settings import for_uniform_values
from bayes_lookahead.search.posterior.draws import DRAWS, box_minima
from bayes_lookahead.search.posterior.fits import EXACT, State, for_searches
from bayes_lookahead.space import WHOLE, Space, child
from bayes_lookahead.streams import Stream

#: Labels up to this length are kept.
MAX_LABEL = 40


@dataclass
class Subject:
    """A sample to diagnose, in the search's sign, and the draws that the run used for it."""

    label: str
    sample: Sample
    alpha: np.ndarray | None = None
    route: str = ""
    reason: str = ""
    shape: float = np.nan
    #: In format version 1, the best value that local search had found, which capped the draws.
    found: float = np.inf
    #: Whether the sample is a search's block minima, and not uniform values.
    searched: bool = False
    #: In a default run: the draws of the shape, and whether those of `Result.draws` follow from
    #: the fit's.
    shapes: np.ndarray | None = None
    consistent: bool = True
    #: Whether that search has converged, so that the sample is its last steps.
    converged: bool = False
    #: What it is called in place of a long label.
    short: str = ""

    @property
    def name(self) -> str:
        return self.short or self.label


def uniform_sample(run: Result, box: np.ndarray, drawn: int | None = None) -> BoxSample:
    """Return the box's share of the first `drawn` uniform points."""
    return BoxSample.of(box, *uniform_in(run.tree, run.sign, drawn))


class Entry(NamedTuple):
    """One box of the draws. Its label names only the parameters in which it is not the selected."""

    label: str
    rest: bool
    probability: float
    value: float


def ranked_boxes(run: Result) -> list[Entry]:
    """Return each box of the draws, with its probability and its best value."""
    space = run.space
    draws = run.draws
    alpha = run.sign * draws["alpha"].to_numpy()
    cells = draws["cell"].to_numpy()
    rests = (cells == WHOLE).all(axis=1)
    labels = [space.label(np.where(cell == cells[0], WHOLE, cell)) for cell in cells]
    labels = ["the selected box", *np.where(rests, draws["box"].to_numpy(), labels)[1:]]
    chances = (alpha == alpha.min(axis=0)).mean(axis=1)
    return list(map(Entry, labels, rests, chances, draws["value"].to_numpy()))


def of_boxes(run: Result) -> list[Subject]:
    """Return the fit of each box in a default run's `draws`, with the very draws that it gave."""
    draws = run.draws
    sign = run.sign
    table = {name: variable.to_numpy() for name, variable in draws.items()}
    alpha = sign * table["alpha"]
    thresholds = sign * table["threshold"]
    minimum = sign * run.tree["result"]["minimum"].to_numpy()
    seen = np.nan_to_num(sign * table["value"], nan=np.inf, posinf=np.inf)
    agree = alpha == box_minima(thresholds, seen, minimum, alpha == alpha.min(axis=0))
    # A noisy run's draws are of means, and an open interval's are not a fit's.
    agree |= run.settings.noisy | ~np.isfinite(minimum).all()
    found = []
    for k, (label, cell) in enumerate(zip(draws["box"].to_numpy(), table["cell"], strict=True)):
        blocks = sign * table["block_minima"][k]
        searched = not np.isnan(blocks).all()
        found.append(
            Subject(
                label,
                Sample(blocks[~np.isnan(blocks)])
                if searched
                else uniform_sample(run, cell).whole(),
                thresholds[k],
                table["route"][k],
                table["reason"][k],
                float(np.median(table["shape"][k])),
                searched=searched,
                shapes=table["shape"][k],
                consistent=bool(agree[k].all()),
                converged=table.get("search", table["reason"])[k] in (State.CONVERGED, *EXACT),
            )
        )
    return found


def options_for(run: Result, subject: Subject, **changed: Any) -> FitOptions:
    """Return the options of a box's fit, with the default priors of its kind of sample."""
    fit = replace(run.settings.fit, **changed)
    if subject.searched:
        return for_searches(fit, subject.sample)
    return for_uniform_values(fit, run.space.dimensions)


class Refitted(NamedTuple):
    """A box's fit under one kind of inference. `low` is the far end of its 90% interval."""

    route: str
    shape: float
    low: float


def refitted(run: Result, inferences: Sequence[str]) -> dict[str, list[Refitted]]:
    """Fit each box of a default run that has enough values again, under each kind of inference."""
    found = {}
    for box in subjects(run, None):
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


def deciding(run: Result) -> list[list[Subject]]:
    """Return the intervals of each split that the probabilities rest on."""
    if "draws" not in run.tree.children:
        return []
    space = run.space
    sign = run.sign
    draws = run.tree["draws"].to_dataset()
    draws = draws.isel(split=draws["deciding"].to_numpy())
    table = {name: variable.to_numpy() for name, variable in draws.items()}
    splits = []
    for s, (box, d) in enumerate(zip(table["box"], table["along"], strict=True)):
        samples = uniform_sample(run, box, table["drawn"][s]).split(d, space.counts[d])
        if run.raced:  # Its draws by interval owe nothing to a fit of these values.
            splits.append(
                [Subject(space.label(child(box, d, m)), v) for m, v in enumerate(samples)]
            )
            continue
        splits.append(
            [
                Subject(
                    space.label(child(box, d, m)),
                    sample,
                    sign * table["alpha"][s, m],
                    found=sign * table["found"][s, m],
                    **{name: table[name][s, m] for name in ("route", "reason", "shape")},
                )
                for m, sample in enumerate(samples)
            ]
        )
    return splits


def _box(space: Space, given: Any) -> np.ndarray:
    if not isinstance(given, Mapping):
        example = {space.free_names[0]: 0}
        raise TypeError(f"A box maps names to interval numbers, such as {example}, not {given!r}.")
    box = space.whole_domain()
    for name, interval in given.items():
        d = space.free_names.index(checks.choice("A box's parameter", name, space.free_names))
        box[d] = checks.whole(f"The interval of {name}", interval, 0, space.counts[d] - 1)
    return box


def with_short_names(run: Result, fits: list[Subject]) -> list[Subject]:
    """Return them with short names, if any label is long.

    A default run's are "selected box", and "rival 1" with the first ranges in which that differs.
    Other boxes are numbered.
    """
    if all(len(fit.label) <= MAX_LABEL for fit in fits):
        return fits
    names = {REST: REST, "whole domain": "whole domain"}
    if run.has_box_fits:
        rivals = ranked_boxes(run)[1:]
        selected, *labels = run.draws["box"].to_numpy()
        names[selected] = "selected box"
        for k, (label, rival) in enumerate(zip(labels, rivals, strict=True), 1):
            names.setdefault(label, f"rival {k}: {rival.label}")
    named = []
    for k, fit in enumerate(fits):
        name = names.get(fit.label, f"box {k}: {fit.label}")
        if len(name) > MAX_LABEL:
            name = f"{name[: MAX_LABEL - 3].rsplit(', ', 1)[0]}..."
        named.append(replace(fit, short=name))
    return named


def subjects(run: Result, boxes: Any) -> list[Subject]:
    """Return the samples to diagnose: those of the user's `boxes`, or by default the run's."""
    if not run.has_draws:
        raise ValueError(f"There is nothing to diagnose. {run.message}")
    fits = of_boxes(run) if run.has_box_fits else [s for split in deciding(run) for s in split]
    space = run.space
    used = {s.label: s for s in fits}
    if boxes is None:
        return [
            Subject(
                space.label(space.whole_domain()), uniform_sample(run, space.whole_domain()).whole()
            ),
            *used.values(),
        ]
    wanted = [_box(space, box) for box in ([boxes] if isinstance(boxes, Mapping) else boxes)]
    if not wanted:
        raise ValueError("boxes is empty. Leave it out for the boxes that decided the run.")
    used = {label: fit for label, fit in used.items() if not fit.searched}
    labelled = {space.label(box): box for box in wanted}
    return [
        used.get(label) or Subject(label, uniform_sample(run, box).whole())
        for label, box in labelled.items()
    ]
