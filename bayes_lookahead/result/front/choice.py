"""`choose`: the best design in one objective, as an ordinary result with the front's draws."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.evaluation.limits import limits_on, numeric_formula
from bayes_lookahead.evaluation.simulator.reader import Limit
from bayes_lookahead.formulas import Formula, FormulaError, comparisons
from bayes_lookahead.inference.gaussian_process import squared_distances
from bayes_lookahead.result import build
from bayes_lookahead.result.result import Result
from bayes_lookahead.search.base import Snapshot
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.past import Evaluation, Past
from bayes_lookahead.search.session import Session
from bayes_lookahead.storage.known import points_in
from bayes_lookahead.streams import Stream

if TYPE_CHECKING:
    from bayes_lookahead.result.front.result import ParetoResult

#: So many corners next to the answer are counted, and as many from all along the front.
CORNERS = 100
OFF_THE_FRONT = (
    "With {}, the optimum may lie off the front, where the run has hardly searched. To look there, "
    "run minimize with this front as known."
)


def _limits(run: "ParetoResult", texts: Sequence[str]) -> list[Limit]:
    parameters = run.space.parameters
    names = [*parameters, *run.front.columns]

    def formula(text: Any, label: str) -> Formula:
        return numeric_formula(text, names, parameters, label)

    limits = []
    for text in texts:
        label = f"The constraint {text!r}"
        if not isinstance(text, str) or not (found := comparisons(text, formula, names, label)):
            raise ValueError(f'{label} must be a comparison in quotes, such as "range >= 400".')
        limits += [
            limit for one in found for limit in limits_on(one.formula, one.range, str(one.formula))
        ]
    return limits


def _rescored(run: "ParetoResult", points: Known, objective: str, limits: list[Limit]) -> Known:
    """Return the points with this objective as their value, and a further g for each limit."""
    absent = dict.fromkeys(run.space.names)

    def excess(limit: Limit, x: np.ndarray, named: dict[str, float] | None) -> float:
        assert isinstance(limit.source, Formula)
        try:
            return limit.excess(limit.source((named or {}) | absent | run.space.mapping(x)))
        except (KeyError, FormulaError):
            return math.nan

    rows = zip(points.x, points.named, strict=True)
    further = [[excess(limit, x, named) for limit in limits] for x, named in rows]
    values = run.objectives.of(points.named)[:, list(run.objectives).index(objective)]
    values[np.isnan(points.outputs[:, 0])] = np.nan
    constr = points.outputs[:, 1:], np.reshape(further, (len(values), len(limits)))
    return points._replace(outputs=np.column_stack([values, *constr]))


def _levels(
    run: "ParetoResult", points: Known, limits: list[Limit]
) -> tuple[np.ndarray, list[str]]:
    """Return the worst that each objective may be, in extents, and the limits of another kind.

    A limit is on an objective if its g rises with that at all of the `points`.
    """
    points = points.select(~np.isnan(points.outputs).any(axis=1))
    values = run.frame.scaled(run.objectives.signs * run.objectives.of(points.named))
    levels = np.full(len(run.objectives), np.inf)
    others = []
    for limit, g in zip(limits, points.outputs.T[1 + run.settings.n_constraints :], strict=True):
        ranked = values[g.argsort()]
        rises = (np.diff(ranked, axis=0) > 0) == (np.diff(np.sort(g)) > 0)[:, None]
        for j in (followed := np.flatnonzero(rises.all(axis=0))):
            levels[j] = min(levels[j], np.interp(0, np.sort(g), ranked[:, j], right=np.inf))
        if not len(followed):
            others.append(f"the limit on {limit.name}")
    return levels, others


def _best_within(run: "ParetoResult", j: int, levels: np.ndarray) -> np.ndarray:
    """Return the front's least point in objective j within the `levels`, in extents."""
    front = run.frame.scaled(run.objectives.signs * run.fun)
    return np.asarray(front[np.where((front <= levels).all(axis=1), front[:, j], np.inf).argmin()])


def _optima(
    run: "ParetoResult", j: int, levels: np.ndarray, answer: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the least objective j on the true front within the `levels`, and the corner it is at.

    All is in extents. A draw moves the front by its shift, and fills the open gaps with planes.
    """
    evidence, draws = run.model
    stored = run.current["corners"]
    signs = run.objectives.signs
    definers = run.frame.scaled(signs * stored["defining"].to_numpy()[:, j])
    bounded = np.flatnonzero(~np.isnan(definers[:, 0]))
    nearest = bounded[squared_distances(definers[bounded], answer[None])[:, 0].argsort()]
    ends = bounded[definers[bounded].argmin(axis=0)]
    corners = np.unique(np.r_[nearest[:CORNERS], nearest[:: 1 + len(nearest) // CORNERS], ends])
    upper = run.frame.scaled(signs * stored["upper"].to_numpy()[corners])
    normal = evidence.normal[corners]
    shifts = draws.shifts(evidence, corners)
    room = draws.gaps(evidence, corners)
    allowed = np.ones(room.shape, dtype=bool)
    for i in np.flatnonzero((levels < np.inf) & (np.arange(len(levels)) != j)):
        allowed &= definers[corners, i, None] <= levels[i] + shifts
        over = np.where(upper[:, i] < np.inf, upper[:, i] - levels[i], 0.0)
        room = room - normal[:, i, None] * (over[:, None] - shifts).clip(0)
    lowest = upper[:, j, None] - room.clip(0) / np.maximum(normal[:, j, None], 1e-100) - shifts
    lowest = np.where(allowed, lowest, np.inf)
    return lowest.min(axis=0), corners[lowest.argmin(axis=0)]


def _as_seen(level: np.ndarray, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return draws of an optimum that are whole if the values `seen` are, and respect their floor.

    A least value that t points share is the floor with probability t / (t + 1), by the rule of
    succession.
    """
    seen = seen[seen < np.inf]
    if (seen == seen.round()).all():
        level = np.floor(level + rng.random(len(level)))
    ties = np.count_nonzero(seen == seen.min())
    floored = (ties > 2) & (rng.random(len(level)) < ties / (ties + 1))
    return np.where(floored, np.maximum(level, seen.min()), level)


def _with_draws(
    run: "ParetoResult", found: Snapshot, j: int, levels: np.ndarray, cost: float
) -> Snapshot:
    """Return the snapshot with the front's draws of the optimum, and of where it lies.

    That is on the way from the answer to a design that defines the optimum's corner, and anywhere
    if the front moves by an unfound piece there. Limits of another kind than the `levels` have a
    `cost` among the points that are known, and a uniform share of it at the optimum.
    """
    space = run.space
    frame = run.frame
    rng = Stream.RESULT.generator(run.settings.seed)
    evidence, draws = run.model
    lowest, corners = _optima(run, j, levels, _best_within(run, j, levels))
    level = frame.ideal[j] + frame.extent[j] * lowest + cost * rng.random(len(lowest))
    level = np.minimum(_as_seen(level, run.scores[:, j], rng), found.value)
    defining = run.current["corners"]["defining"].to_numpy()[corners]
    defining = np.where(np.isnan(defining), defining[:, j, None], defining)
    definer = defining[np.arange(len(corners)), rng.integers(len(levels), size=len(corners))]
    apart = squared_distances(definer / frame.extent, run.fun / frame.extent)
    places = space.to_unit(run.current["front"]["x"].to_numpy()[apart.argmin(axis=1)])
    shift = space.offsets(places, found.point) * (level < found.value)[:, None]
    shift *= np.where(space.unordered, 1.0, rng.random((len(shift), 1)))
    each = evidence.stretch[corners], np.arange(len(corners))
    # At a smooth optimum, the distance to it goes as the root of what is left to gain.
    spread = np.sqrt(draws.remaining[each] / space.dimensions)[:, None] / 2
    shift += spread * rng.normal(size=shift.shape) * ~space.unordered
    elsewhere = draws.piece[each] > 0
    shift[elsewhere] = rng.random(shift[elsewhere].shape) - found.point
    findings = replace(found.findings, minima=(), level=level, shift=shift, settled=True)
    groups = {"searches": found.groups["searches"], "decisions": found.groups["decisions"]}
    figures = found.figures | {"followed": run.figures["followed"]}
    return replace(found, findings=findings.with_ties(-np.inf), groups=groups, figures=figures)


def _evaluations(tree: xr.DataTree, points: Known) -> list[Evaluation]:
    node = tree["evaluations"]
    texts = tree["errors"]["message"].to_series()
    columns = node["evaluation"].to_numpy(), node["origin"].to_numpy(), points.x, points.outputs
    return [
        Evaluation(
            x.tolist(), None, value, origin, texts.get(number, ""), tuple(constr), None, named
        )
        for number, origin, x, (value, *constr), named in zip(*columns, points.named, strict=True)
    ]


def chosen(run: "ParetoResult", objective: str, texts: Sequence[str], recipe: str) -> Result:
    """Return the run as one with this objective, and these further constraints.

    The `recipe` repeats the front and this choice.
    """
    name = " ".join(str(objective).split())
    if name not in run.objectives:
        hint = checks.suggestion(name, run.objectives) or (
            " For another, run minimize with this front as known."
        )
        raise ValueError(
            f"choose takes one of {checks.listed([*run.objectives])}, not {objective!r}.{hint}"
        )
    if not run.has_draws:
        raise ValueError(f"There is nothing to choose from. {run.message}")
    limits = _limits(run, texts)
    tree = run.current
    settings = replace(
        run.settings,
        objectives=None,
        tolerances=None,
        confidence=None,
        maximize=run.objectives[name] == "max",
        n_constraints=run.settings.n_constraints + len(limits),
    )
    own = _rescored(run, points_in(tree["evaluations"]), name, limits)
    known = Known.nothing(run.space, settings.n_constraints)
    if "known" in tree.children:
        usable = points_in(tree["known"]).select(tree["known"]["usable"].to_numpy())
        known = _rescored(run, usable, name, limits)
    past = Past([run.nfev], adopted=_evaluations(tree, own))
    session = Session(run.space, settings, known, past)
    found = session.snapshot()
    notes = list(run.source.get("notes", ()))
    if found and not run.certain:
        levels, others = _levels(run, Known.join([known, own]), limits)
        j = list(run.objectives).index(name)
        unhindered = run.frame.unscaled(_best_within(run, j, levels))[j]
        cost = found.value - unhindered if others else 0.0
        found = _with_draws(run, found, j, levels, cost)
        if cost > 1e-9 * run.extent[name]:
            notes.append(OFF_THE_FRONT.format(checks.listed(others)))
    constraints = [*run.source.get("formulas", {}).get("constraints", ()), *texts]
    source: dict[str, Any] = run.source | {
        "formulas": {"objective": name, "constraints": constraints},
        "objective": name,
        "chosen": True,
        "recipe": recipe,
        "notes": notes,
        "limits": [*map(list, run.limits), *([one.name, one.sign, one.bound] for one in limits)],
    }
    result = build.tree_of(session, found, run.name, False, source)
    answer = result["result"].attrs
    made = f"Chosen from a front, after {checks.counted(run.nfev, 'evaluation')}."
    if found:
        answer["message"] = " ".join([made, *notes])
    else:
        answer["message"] += " To look past the front's ends, run minimize with the front as known."
    return Result(result)
