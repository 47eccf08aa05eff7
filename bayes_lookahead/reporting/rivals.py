"""What a noisy run's report says of the recommended design and its close rivals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from bayes_lookahead.checks import counted, percent
from bayes_lookahead.reporting.claim import ASSUMES
from bayes_lookahead.reporting.design import design_text
from bayes_lookahead.reporting.questions import Reply
from bayes_lookahead.reporting.start import start_among_finalists
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, label, panels
from bayes_lookahead.reporting.text import (
    interval_text,
    number,
    of_draws,
    point_text,
    rare_events,
    with_interval,
)
from bayes_lookahead.reporting.tolerance import tolerance_text
from bayes_lookahead.result import Result

#: The table has at most so many designs and outputs. A rival is close from this chance of being
#: the best on.
MAX_DESIGNS = 8
MAX_OUTPUTS = 6
CLOSE = 0.05
INTERVAL = 0.05, 0.95


def _shown(run: Result) -> list[int]:
    """Return the likeliest designs, and the start."""
    rows = list(range(min(run.tree["finalists"].sizes["finalist"], MAX_DESIGNS)))
    start = start_among_finalists(run)
    return rows if start is None or start in rows else [*rows[:-1], start]


def _behind(run: Result) -> np.ndarray:
    """Return (design, draw): how much worse than the recommended one each is."""
    draws = run.sign * run.tree["finalists"]["draws"].to_numpy()
    return np.asarray(draws - draws[0])


def _of_values(values: np.ndarray) -> str:
    """Return a mean with its 90% interval: Jeffreys's for a share, and else Student's."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return "".join(number(float(value), 4) for value in values)
    if np.isin(values, (0, 1)).all():
        law = stats.beta(values.sum() + 0.5, len(values) - values.sum() + 0.5)
        return with_interval(values.mean(), *law.ppf(INTERVAL))
    half = stats.t.ppf(INTERVAL[1], len(values) - 1) * stats.sem(values - values[0])
    return with_interval(values.mean(), values.mean() - half, values.mean() + half)


def _outputs(run: Result) -> pd.DataFrame:
    """Return each evaluation's constrained quantities, and then its other named outputs."""
    node = run.tree["evaluations"]
    columns = {
        name: bound + sign * node["g"].to_numpy()[:, k]
        for k, (name, sign, bound) in enumerate(run.limits)
    }
    if "outputs" in node:
        columns |= {name: one.to_numpy() for name, one in node["outputs"].to_pandas().items()}
    columns.pop(run.quantity, None)  # The table has its estimated mean.
    return pd.DataFrame(columns, index=range(run.nfev)).iloc[:, :MAX_OUTPUTS]


def table(run: Result) -> dict[str, Any]:
    """Return the names of the outputs, and a row for each design that is shown."""
    node = run.tree["finalists"].to_dataset()
    evaluations = run.tree["evaluations"]
    outputs = _outputs(run)
    behind = _behind(run)
    start = start_among_finalists(run)
    rows: list[dict[str, Any]] = []
    for k in _shown(run):
        design = node.isel(finalist=k)
        x = design["x"].to_numpy()
        here = (evaluations["x"].to_numpy() == x).all(axis=1) & ~evaluations["failed"].to_numpy()
        rows.append(
            {
                "letter": chr(ord("A") + len(rows)),
                "point": design_text(run, x, 4),
                "start": k == start,
                "mean": of_draws(design["draws"].to_numpy()),
                "behind": of_draws(behind[k]) if k else "",
                "outputs": [_of_values(one.to_numpy()[here]) for _, one in outputs.items()],
                "replications": design["replications"].item(),
                "p_feasible": design["p_feasible"].item(),
                "p_best": design["p_best"].item(),
            }
        )
    return {"outputs": list(outputs), "rows": rows, "count": node.sizes["finalist"]}


def plot(run: Result, tolerance: float) -> Figure:
    """Plot how much worse each design is than the recommended one, and its chances."""
    node = run.tree["finalists"]
    shown = _shown(run)
    chances = {"p_best": "chance of\nbeing the best"}
    if len(run.constr):
        chances["p_feasible"] = "chance of\nbeing feasible"
    figure, (left, *others) = panels(
        1,
        1 + len(chances),
        1.3 + 0.32 * len(shown),
        sharey=True,
        width_ratios=[2] + [1] * len(chances),
    )
    low, middle, high = np.quantile(_behind(run)[shown], [INTERVAL[0], 0.5, INTERVAL[1]], axis=1)
    start = start_among_finalists(run)
    colours = [ORANGE if k == start and k else GREY if k else BLUE for k in shown]
    rows = np.arange(len(shown))
    left.axvspan(-tolerance, tolerance, color=BLUE, alpha=0.1, lw=0)
    left.hlines(rows, low, high, colours, lw=2)
    left.scatter(middle, rows, c=colours, zorder=3)
    points = [point_text(run.space.mapping(x), 4, 3) for x in node["x"].to_numpy()[shown]]
    short = max(map(len, points)) <= 30
    names = [
        chr(ord("A") + k) + (f": {label(p, 30, 1)}" if short else "") for k, p in enumerate(points)
    ]
    left.set_yticks(rows, names)
    left.set(
        xlabel="worse than A by, with 90% interval\n(the tolerance is shaded)",
        ylim=(len(rows) - 0.5, -0.5),
    )
    left.xaxis.set_major_locator(MaxNLocator(5))
    for ax, (name, title) in zip(others, chances.items(), strict=True):
        shares = node[name].to_numpy()[shown]
        bars = ax.barh(rows, shares, color=colours, height=0.6)
        ax.bar_label(bars, list(map(percent, shares)), padding=2, size=9)
        ax.set(xlabel=title, xlim=(0, 1.35), xticks=[])
    return figure


def how_sure(run: Result, tolerance: float) -> Reply:
    """Give the chance that the design is within the tolerance of the best, and is feasible."""
    sentences = [
        f"That is the chance that its true mean is within {tolerance_text(run, tolerance)} of the "
        "best possible."
    ]
    if len(run.constr):
        sentences.append(f"It is feasible with a chance of {percent(run.p_feasible)}.")
    sentences.append(f"The best mean is {interval_text(run, 'between')}, with a chance of 90%.")
    sentences.append(f"{rare_events(run).capitalize()}.")
    if run.landscape:
        sentences.append(f"Of designs that were not tried, this assumes {ASSUMES[run.landscape]}.")
    elif not run.missed_basin:
        sentences.append("Every design was simulated.")
    return Reply(
        f"{percent(run.p_within(tolerance))} sure to within {number(tolerance)}", sentences
    )


def what_else(run: Result, tolerance: float) -> Reply:
    """Count the rivals that may be the best, or are probably feasible and nearly as good."""
    node = run.tree["finalists"]
    chances = node["p_best"].to_numpy()
    near = (np.median(_behind(run), axis=1) <= tolerance) & (node["p_feasible"].to_numpy() >= 0.5)
    count = int(np.count_nonzero((near | (chances >= CLOSE))[1:]))
    if len(chances) < 2:
        return Reply("Nothing found", ["No other design was compared."])
    first = point_text(run.space.mapping(node["x"].to_numpy()[1]), 4, 3)
    sentences = [
        f"Of {len(chances)} designs compared, this one is the best with a chance of "
        f"{percent(chances[0])}.",
        f"The likeliest rival has {percent(chances[1])}: {first}.",
    ]
    return Reply(counted(count, "close rival") if count else "Nothing close", sentences)
