"""Points as users write them: `x0`, by position or by name."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.space.cube import Cube
from bayes_lookahead.space.parameters import condition_text, in_words


def _by_name(cube: Cube, label: str, point: Mapping[Any, Any]) -> list[Any]:
    """Return a named point's values in order. A fixed or conditional one may be left out."""
    for name in point:
        if name not in cube.parameters:
            hint = checks.suggestion(name, cube.names)
            raise ValueError(f"{label} names {name!r}, which is not a parameter.{hint}")
    missing = [name for name in cube.free_names if name not in point]
    if needed := [name for name in missing if not cube.parameters[name].when]:
        raise ValueError(f"{label} has no value for {', '.join(needed)}.")
    defaults = cube.with_absent(cube.bounds[:, 0]) | dict.fromkeys(missing, np.nan)
    return list((defaults | dict(point)).values())


def _point(cube: Cube, label: str, point: Any) -> np.ndarray:
    """Check one point, and return it in users' units."""
    if hasattr(point, "to_dict") and any(isinstance(name, str) for name in point.index):
        point = point.to_dict()
    if isinstance(point, Mapping):
        point = _by_name(cube, label, point)
    values = list(point) if np.iterable(point) and not isinstance(point, str) else []
    x = np.full(len(cube.names), np.nan)
    if len(values) != len(x):
        raise ValueError(
            f"{label} must have a value for each of the {len(x)} parameters, not {point!r}."
        )
    for i, value in enumerate(values):
        if i in cube.choices:
            x[i] = np.nan if (at := cube.choices[i].position(value)) is None else at
        elif isinstance(value, numbers.Real):
            x[i] = value
    near, there = cube.nearest(x)
    for i in np.flatnonzero(~there).tolist():
        name = cube.names[i]
        value = values[i]
        if cube.parameters[name].when and value != value:
            where = condition_text(cube.parameters[name])
            raise ValueError(f"{label} has no value for {name}, which exists where {where}.")
        raise ValueError(
            f"{label} has {name} = {value.item() if isinstance(value, np.generic) else value!r}, "
            f"which is outside its bounds: {name} is {in_words(cube.parameters[name])}."
        )
    return near


def starts(cube: Cube, given: Any) -> np.ndarray:
    """Return `x0` as (point, parameter), without repeats."""
    if given is None:
        return np.empty((0, len(cube.names)))
    if hasattr(given, "to_dict"):  # A DataFrame or a Series, by name unless its labels are numbers.
        labels = given.columns if given.ndim == 2 else given.index
        named = any(isinstance(label, str) for label in labels)
        given = given.to_dict(*["records"] * (given.ndim - 1)) if named else given.to_numpy()
    if isinstance(given, str) or not np.iterable(given):
        given = [given]
    if not isinstance(given, Mapping):
        given = list(given)
        nested = [np.iterable(item) and not isinstance(item, str) for item in given]
        if len(cube.names) == 1 and not any(nested):
            nested = [True] * len(given)
            given = [[item] for item in given]
        if all(nested):
            label = "x0[{}]" if len(given) > 1 else "x0"
            x = [_point(cube, label.format(k), point) for k, point in enumerate(given)]
            return np.reshape(list({p.tobytes(): p for p in x}.values()), (-1, len(cube.names)))
    return _point(cube, "x0", given)[None]
