"""A fit's measurements: the group `data` of a saved run, and their places in an earlier fit."""

import json

import numpy as np
import xarray as xr

from bayes_lookahead.checks import PENALTY
from bayes_lookahead.inference.residuals import labels
from bayes_lookahead.inference.residuals.misfit import ARRAYS, Misfit
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.known_outputs import doubt


def data_group(misfit: Misfit) -> xr.Dataset:
    arrays = {name: v for name in ARRAYS if (v := getattr(misfit, name)) is not None}
    layout = {key: value for key, value in misfit.describe().items() if key not in ARRAYS}
    variables = {name: (("residual", "other")[: v.ndim], v) for name, v in arrays.items()}
    return xr.Dataset(variables, attrs={"layout": json.dumps(layout)})


def misfit_in(tree: xr.DataTree) -> Misfit | None:
    """Read back `data_group`, if the run is a fit."""
    if "data" not in tree.children:
        return None
    node = tree.children["data"]
    arrays = {name: node[name].to_numpy() for name in ARRAYS if name in node}
    return Misfit.restore(json.loads(node.attrs["layout"]) | arrays)


def _places(wanted: labels.Labels, given: labels.Labels, needed: np.ndarray) -> np.ndarray | None:
    """Return where each wanted label stands, or -1. If a `needed` one is missing, return None."""
    found = labels.order(wanted, given)
    if found is not None:
        return np.array(found)
    there = needed | [labels.order([label], given) is not None for label in wanted]
    found = labels.order(np.array(wanted)[there].tolist(), given)
    places = np.full(len(wanted), -1)
    places[there] = found or -1
    return None if found is None else places


def _rows(was: Misfit, now: Misfit, old: np.ndarray, new: np.ndarray) -> np.ndarray | None:
    """Return where one curve's `new` entries are among its `old` ones, or -1; or else None."""
    needed = np.ones(len(new), dtype=bool) if now.observed is None else ~np.isnan(now.observed[new])
    places = None
    if was.labels and now.labels:
        places = _places(now.labels, was.labels, needed)
        if places is None and (was.against is None or now.against is None):
            return None
    if places is None and len(old) != len(new):
        if was.against is not None and now.against is not None:
            at = (tuple(map(labels.text, one)) for one in (now.against[new], was.against[old]))
            places = _places(next(at), next(at), needed)
        if places is None:
            raise ValueError(
                f"its model gave {len(old):,} values, and this one must give {len(new):,}."
            )
    return old if places is None else np.where(places < 0, -1, old[places])


def _earlier_entries(was: Misfit, now: Misfit, size: int) -> np.ndarray | None:
    """Return where an earlier response has each entry of a new one, or None for other curves.

    Curves are known by where a problem file reads them, or by their names, and rows by theirs. An
    entry without a measurement need not be there, and is then -1.
    """
    if not now.shape:
        return np.arange(size)
    old, new = (tuple(one.source for one in misfit.series) for misfit in (was, now))
    wanted = int(np.prod(now.shape))
    before = [entries for _, entries in was.curves(size)]
    curves = [entries for _, entries in now.curves(wanted)]
    measured = np.zeros(wanted, dtype=bool)
    measured[now.used] = True
    needed = np.array([measured[entries].any() for entries in curves])
    named = now.columns, was.columns or tuple(one.name for one in was.series if len(before) == 1)
    names = (new, old) if any(old) and any(new) else named
    if all(map(any, names)):
        places = _places(*names, needed)
    elif len(before) == len(curves) or (
        len(before) < len(curves) and not needed[len(before) :].any()
    ):
        places = np.where(np.arange(len(curves)) < len(before), np.arange(len(curves)), -1)
    elif size == wanted:
        return np.arange(size)
    else:
        raise ValueError(f"its model gave {size:,} values, and this one must give {wanted:,}.")
    if places is None:
        return None
    entries = np.full(wanted, -1)
    for place, curve in zip(places, curves, strict=True):
        if place >= 0:
            if (rows := _rows(was, now, before[place], curve)) is None:
                return None
            entries[curve] = rows
    if was.against is not None and now.against is not None:
        there = entries >= 0
        if not np.array_equal(was.against[entries[there]], now.against[there], equal_nan=True):
            raise ValueError("its model's values were computed at other points of `against`.")
    return entries


def refitted(known: Known, was: Misfit | None, now: Misfit | None, doubts: list[str]) -> Known:
    """Return earlier points, with responses only if those can be held against this fit's data."""
    size = known.response_size
    if not (was and now and size) or (entries := _earlier_entries(was, now, size)) is None:
        return known._replace(responses=[None] * len(known.x))
    if any(one.source for one in now.series) and not any(one.source for one in was.series):
        doubt(doubts, "does not say which simulated curves it holds")
    outputs = known.outputs.copy()
    responses = known.responses
    shift: np.ndarray | float = 0.0
    if (was.observed is None) != (now.observed is None):
        responses = [None if r is None else was.residuals(r) for r in responses]
        shift = 0.0 if now.observed is None else now.observed
    responses = [None if r is None else np.r_[r, np.nan][entries] + shift for r in responses]
    outputs[:, 0] = [np.nan if r is None else now.value(r) for r in responses]
    kept = [r if v < PENALTY else None for r, v in zip(responses, outputs[:, 0], strict=True)]
    return Known(known.x, outputs, kept, known.named)
