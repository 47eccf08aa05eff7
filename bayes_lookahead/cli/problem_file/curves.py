"""A problem file's `[[data]]` tables: the measurements, and where their simulated values are."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.cli.problem_file.syntax import finite, table
from bayes_lookahead.evaluation.measurements import with_likelihood
from bayes_lookahead.evaluation.simulator.curves import Curve
from bayes_lookahead.inference.residuals.misfit import LOSSES, MAX_RESIDUALS, Misfit, Series
from bayes_lookahead.tables.measured import read_columns

SIDES = ("observed", "simulated")
DATA_KEYS = (*SIDES, "against", "column", "sigma", "decimal")


class Measured(NamedTuple):
    series: Series
    observed: np.ndarray
    against: np.ndarray
    sigma: np.ndarray | None
    curve: Curve


def _sides(found: dict[str, Any], key: str, label: str) -> list[Any]:
    """Return a key's value for the measured and for the simulated file."""
    if isinstance(given := found.get(key), dict):
        given = table(given, SIDES, f" in {key} of {label}")
        if len(given) < 2 and key != "decimal":
            raise ValueError(f"{key} of {label} needs both observed and simulated.")
        return [given.get(side) for side in SIDES]
    return [given, given]


def _check_column(column: Any, key: str, label: str) -> None:
    if not (column.strip() if isinstance(column, str) else type(column) is int and column > 0):
        raise ValueError(
            f"{key} of {label} must be a column's name in quotes, or its position from 1, not "
            f"{column!r}."
        )


def _measured(given: Any, label: str, home: Path) -> Measured:
    """Check one `[[data]]` table, and read its file of measurements."""
    found = table(given, DATA_KEYS, f" in {label}")
    if not {"observed", "column"} <= found.keys():
        raise ValueError(f"{label} needs observed, the file of measurements, and its column.")
    for side in found.keys() & set(SIDES):
        if not (isinstance(found[side], str) and found[side]):
            raise ValueError(f"{side} of {label} must be a file's name in quotes.")
    column, against, decimal = (_sides(found, k, label) for k in ("column", "against", "decimal"))
    if not all(mark in (None, ".", ",") for mark in decimal):
        raise ValueError(f'the decimal of {label} must be "." or ",".')
    sigma = found.get("sigma")
    wanted = {"column": column[0], "against": against[0]}
    wanted = {k: v for k, v in wanted.items() if v is not None}
    for key, value in [*wanted.items(), *zip(wanted, (column[1], against[1]), strict=False)]:
        _check_column(value, key, label)
    wanted |= {"sigma": sigma} if isinstance(sigma, str) else {}
    if not (path := home / os.path.expanduser(found["observed"])).is_file():
        raise ValueError(f"the measurements {found['observed']} were not found in {home}.")
    if "simulated" in found and (home / found["simulated"]).resolve() == path.resolve():
        raise ValueError(f"{label} has one file as both observed and simulated.")
    along = 1 if "against" in wanted else None
    names, lines, values, clock = read_columns(
        path, list(wanted.values()), decimal[0], along, MAX_RESIDUALS
    )
    read = dict(zip(wanted, values, strict=True))
    if sigma is not None and "sigma" not in read:
        read["sigma"] = np.full(len(lines), finite(f"sigma of {label}", sigma))
    present = ~np.isnan(read["column"])
    for key, numbers in read.items():
        if (bad := present & ~(np.isfinite(numbers) & ((numbers > 0) | (key != "sigma")))).any():
            what = "a sigma above 0" if key == "sigma" else f"a finite {wanted[key]!r}"
            raise ValueError(f"{path}: the measurement on line {lines[bad.argmax()]} needs {what}.")
    if not present.any():
        raise ValueError(f"{path}: the column {column[0]!r} has no number.")
    at = read.get("against", np.arange(1.0, len(lines) + 1))
    needed = np.where(present, at, np.nan)
    simulated = found.get("simulated"), column[1], against[1]
    measured = tuple(names[along or 0 :: -1])
    curve = Curve(*simulated, needed, decimal[1] or ".", measured, clock, at, read["column"])
    series = Series(names[0], names[1] if along else "row", len(lines), clock, str(curve))
    return Measured(series, read["column"], at, read.get("sigma"), curve)


def read_data(data: dict[str, Any], home: Path) -> tuple[Misfit, tuple[Curve, ...]]:
    """Return the measurements of all tables, end to end, and how to read each one's curve."""
    tables = data["data"] if isinstance(data["data"], list) else [data["data"]]
    if not (found := [_measured(one, f"data {k}", home) for k, one in enumerate(tables, 1)]):
        raise ValueError("data is empty. Give it a [[data]] table.")
    sigmas = [one.sigma for one in found if one.sigma is not None]
    if 0 < len(sigmas) < len(found):
        raise ValueError("give a sigma in every [[data]] table, or in none.")
    if (count := sum(one.series.size for one in found)) > MAX_RESIDUALS:
        raise ValueError(f"there are {count:,} measurements, over the limit of {MAX_RESIDUALS:,}.")
    names = [one.series.name for one in found]
    series = []
    for k, one in enumerate(found, 1):
        twice = names.count(name := one.series.name) > 1
        series.append(one.series._replace(name=name + (f" (data {k})" if twice else "")))
    misfit = Misfit(
        observed=np.concatenate([one.observed for one in found]),
        against=np.concatenate([one.against for one in found]),
        sigma=np.concatenate(sigmas) if sigmas else None,
        shape=(count,),
        series=tuple(series),
        loss=checks.choice("loss", str(data.get("loss", "linear")).lower(), LOSSES),
        f_scale=checks.finite("f_scale", data.get("f_scale", 1.0), 1e-100),
    )
    law = (str(data.get(key, getattr(misfit, key))).lower() for key in ("likelihood", "scatter"))
    return with_likelihood(misfit, *law), tuple(one.curve for one in found)
