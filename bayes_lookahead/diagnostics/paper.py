"""The fits of the published method, `refine=False`."""

from bayes_lookahead.diagnostics.boxes import Fits, Subject, uniform_sample
from bayes_lookahead.result import Result
from bayes_lookahead.space import child


def deciding(run: Result) -> list[list[Subject]]:
    """Return the intervals of each split that the probabilities rest on."""
    space = run.space
    draws = run.current["draws"].to_dataset()
    draws = draws.isel(split=draws["deciding"].to_numpy())
    table = {name: variable.to_numpy() for name, variable in draws.items()}
    splits = []
    for s, (box, d) in enumerate(zip(table["box"], table["along"], strict=True)):
        samples = uniform_sample(run, box, table["drawn"][s]).split(d, space.counts[d])
        splits.append(
            [
                Subject(
                    space.label(child(box, d, m)),
                    sample,
                    run.sign * table["alpha"][s, m],
                    found=run.sign * table["found"][s, m],
                    **{name: table[name][s, m] for name in ("route", "reason", "shape")},
                )
                for m, sample in enumerate(samples)
            ]
        )
    return splits


def fits(run: Result, whole: Subject) -> Fits:
    """Return the fit of each deciding box. The claims rest on them all, and on the `whole`."""
    every = [whole, *{box.label: box for split in deciding(run) for box in split}.values()]
    return Fits(every, every, {})
