"""A fit's measurements, as the group `data` of a saved run."""

import json

import xarray as xr

from bayes_lookahead.inference.residuals.misfit import Misfit

ARRAYS = ("observed", "against", "sigma")


def data_group(misfit: Misfit) -> xr.Dataset:
    arrays = {name: v for name in ARRAYS if (v := getattr(misfit, name)) is not None}
    layout = {key: value for key, value in misfit.describe().items() if key not in ARRAYS}
    variables = {name: (("residual",) * v.ndim, v) for name, v in arrays.items()}
    return xr.Dataset(variables, attrs={"layout": json.dumps(layout)})


def misfit_in(tree: xr.DataTree) -> Misfit | None:
    """Read back `data_group`, if the run is a fit."""
    if "data" not in tree.children:
        return None
    node = tree.children["data"]
    arrays = {name: node[name].to_numpy() for name in ARRAYS if name in node}
    return Misfit.restore(json.loads(node.attrs["layout"]) | arrays)
