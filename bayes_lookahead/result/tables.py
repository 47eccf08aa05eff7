"""Parts of a result's tree as pandas tables, with the parameters in users' names and types."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_lookahead.checks import unclashed
from bayes_lookahead.search.posterior.optima import LocalOptimum
from bayes_lookahead.space import Space


def with_points(space: Space, x: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
    """Return the points `x` and then the `columns`. A name that a parameter has gains a "_".

    A parameter is NaN where it is absent.
    """
    table: dict[str, Any] = {
        name: v.astype(int) if whole else v
        for name, whole, v in zip(space.names, space.whole, x.T, strict=True)
    }
    for i, choice in space.choices.items():
        options = np.array(choice.options, dtype=object)[x[:, i].astype(int)]
        alike = choice.numeric and len(set(map(type, choice.options))) == 1
        table[space.names[i]] = pd.Series(options.tolist(), dtype=None if alike else object)
    for name, present in zip(space.names, space.conditions.present(x).T, strict=True):
        table[name] = table[name] if present.all() else pd.Series(table[name]).where(present)
    for name, column in columns.items():
        while name in table:
            name += "_"
        table[name] = column
    return pd.DataFrame(table)


def evaluations(tree: xr.DataTree, space: Space, without: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return one row for each evaluation, `without` some of the stored columns."""
    node = tree["evaluations"]
    errors = tree["errors"]
    index = pd.Index(node["evaluation"].to_numpy(), name="evaluation")
    columns = {str(name): v.to_numpy() for name, v in node.data_vars.items() if v.ndim == 1}
    if "g" in node:
        columns |= zip(node["constraint"].to_numpy(), node["g"].to_numpy().T, strict=True)
    texts = pd.Series(errors["message"].to_numpy(), errors["evaluation"].to_numpy(), dtype=object)
    columns["error"] = texts.reindex(index, fill_value="").to_numpy()
    for name, column in node["outputs"].to_pandas().items() if "outputs" in node else ():
        if name not in space.names:  # An objective may be a parameter.
            columns[unclashed(str(name), ("evaluation", *columns))] = column.to_numpy()
    columns = {name: column for name, column in columns.items() if name not in without}
    return with_points(space, node["x"].to_numpy(), columns).set_axis(index)


def runners_up(tree: xr.DataTree, space: Space) -> pd.DataFrame:
    """Return one row for each rival of the selected box."""
    if "runners_up" not in tree.children:
        return pd.DataFrame(columns=["box", "probability", "value"])
    node = tree["runners_up"]
    labels = [space.label(cell) for cell in node["cell"].to_numpy()]
    columns = {name: node[name].to_numpy() for name in ("probability", "value")}
    return with_points(space, node["x"].to_numpy(), {"box": labels, **columns})


def optima(
    space: Space, rows: list[LocalOptimum], values: np.ndarray, further: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Return one row for each of these local optima. The `values` are in the user's sign."""
    columns = {
        "value": values,
        "reached": np.array([row.reached for row in rows], dtype=int),
        "converged": np.array([row.converged for row in rows], dtype=bool),
        **further,
    }
    x = np.reshape([row.x for row in rows], (-1, len(space.names)))
    return with_points(space, x, columns)


def all_points(tree: xr.DataTree, with_known: bool) -> xr.Dataset:
    """Return the known points that can be the answer, and after them the run's own."""
    parts = [tree.children["evaluations"].to_dataset().drop_vars("evaluation")]
    if with_known and "known" in tree.children:
        known = tree.children["known"].to_dataset().rename(point="evaluation")
        parts.insert(0, known.isel(evaluation=known["usable"].to_numpy()))
    names = [n for n in ("x", "value", "failed", "feasible", "g") if n in parts[-1]]
    table = xr.concat([part[names] for part in parts], "evaluation")
    return table if "feasible" in table else table.assign(feasible=~table["failed"])


def outputs_at(tree: xr.DataTree, x: np.ndarray) -> dict[str, float]:
    """Return the mean of each named output over the evaluations at `x` that worked."""
    tables = []
    for node in (tree[n] for n in ("known", "evaluations") if n in tree.children):
        if "outputs" in node:
            here = (node["x"].to_numpy() == x).all(axis=1) & ~node["failed"].to_numpy()
            tables.append(node["outputs"].to_pandas()[here])
    return pd.concat(tables).mean().dropna().to_dict() if tables else {}
