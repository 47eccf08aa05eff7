"""What `check` shows of the numbers that were read from one evaluation."""

import numpy as np

from bayes_lookahead.checks import counted
from bayes_lookahead.evaluation.simulator.reader import Reader
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.engine.trials import Readout
from bayes_lookahead.tables import times

#: A comparison with measurements shows this many rows, evenly spread.
ROWS = 10


def _comparison(reader: Reader, misfit: Misfit, response: np.ndarray) -> list[str]:
    assert misfit.observed is not None and misfit.against is not None
    lines = []
    residuals = misfit.residuals(response)
    for curve, (series, rows) in zip(reader.curves, misfit.curves(len(response)), strict=True):
        rows = rows[~np.isnan(misfit.observed[rows])]
        missing = f" and {series.size - len(rows):,} missing" if len(rows) < series.size else ""
        lines.append(
            f"data     {series.name}: {counted(len(rows), 'measurement')}{missing}, beside {curve}"
        )
        lines.append(
            "".join(f"{h[:15]:>16}" for h in (series.axis, "measured", "simulated", "residual"))
        )
        for k in np.unique(rows[np.linspace(0, len(rows) - 1, ROWS).round().astype(int)]):
            at = misfit.against[k]
            numbers = (misfit.observed[k], response[k], residuals[k])
            where = times.in_words(at, series.clock) if series.clock else f"{at:.10g}"
            lines.append(f"{where:>16}" + "".join(f"{number:16.6g}" for number in numbers))
        lines.append(f"{'root mean square':>48}{np.sqrt(np.mean(residuals[rows] ** 2)):16.6g}")
    return lines


def in_words(reader: Reader | None, read: Readout) -> list[str]:
    """Return lines on each output, curve and constraint, and on each objective's value."""
    lines = []
    origin = ""
    named = read.named or {}
    objectives = reader.objectives if reader else ()
    if reader:
        origin = f", from {reader.value}"
        lines = [
            f"output   {k} = {v!r}, from {reader.outputs[k]}"
            for k, v in named.items()
            if k in reader.outputs
        ]
        if isinstance(misfit := reader.value, Misfit) and read.response is not None:
            lines += _comparison(reader, misfit, read.response)
            origin = ", the sum of squares" if misfit.loss == "linear" else f", by {misfit.loss}"
            if misfit.likelihood != "normal":
                origin += f" of {misfit.likelihood} residuals"
    several = [f"value    {named[one.text]!r}, from {one}" for one in objectives]
    lines += several or [f"value    {read.value!r}{origin}"]
    for k, g in enumerate(read.constr):
        state = "met" if g <= 0 else "broken"
        line = f"{f'g{k + 1}':8} {g:.10g}, which is {state}"
        if reader and reader.limits:
            source, sign, bound, name, _ = reader.limits[k]
            line += (
                f": {name} = {bound + sign * g:.10g} must be at {'most' if sign > 0 else 'least'} "
                f"{bound:.10g}" + (f". It is {source}" if name != str(source) else "")
            )
        lines.append(line)
    return lines
