"""A tree as the bytes of a netCDF-4 file, whatever its variables are called."""

import hashlib
import json
import re
import unicodedata

import xarray as xr

#: The names that netCDF accepts. It allows 256 bytes.
ACCEPTED = re.compile(r"\w[^\x00-\x1f\x7f/]{0,62}(?<! )")
#: The attribute of a group that gives the true names of the variables that are stored by others.
TRUE_NAMES = "true_names"


def _with_accepted_names(group: xr.Dataset) -> xr.Dataset:
    """Rename a variable such as "$k$", or one whose accents netCDF would normalize."""
    stored = {
        name: f"_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
        for name in map(str, group.data_vars)
        if not (ACCEPTED.fullmatch(name) and unicodedata.is_normalized("NFC", name))
    }
    if not stored:
        return group
    true_names = {new: name for name, new in stored.items()}
    return group.rename_vars(stored).assign_attrs({TRUE_NAMES: json.dumps(true_names)})


def to_bytes(tree: xr.DataTree) -> memoryview:
    """Return the file, compressed and with checksums."""
    groups = {node.path: _with_accepted_names(node.to_dataset(False)) for node in tree.subtree}
    encoding = {
        path: {
            name: {"zlib": True, "complevel": 1, "fletcher32": True}
            for name, variable in group.data_vars.items()
            if variable.ndim and variable.size and variable.dtype.kind in "fib"
        }
        for path, group in groups.items()
    }
    return xr.DataTree.from_dict(groups).to_netcdf(engine="netcdf4", encoding=encoding)


def opened(data: bytes) -> xr.DataTree:
    """Return a file's tree as it is stored, without reading any values. Indexes would read some."""
    return xr.open_datatree(data, engine="netcdf4", create_default_indexes=False)


def _restored(group: xr.Dataset) -> xr.Dataset:
    labels = {name: group[name].variable for name in group.dims if name in group.coords}
    group = group.assign_coords(xr.Coordinates(labels)).drop_encoding()
    true_names = json.loads(group.attrs.pop(TRUE_NAMES, "{}"))
    return group.rename_vars(true_names)


def restored(stored: xr.DataTree) -> xr.DataTree:
    """Return an `opened` tree as it was written, with its indexes and true names."""
    return xr.DataTree.from_dict(
        {node.path: _restored(node.to_dataset(False)) for node in stored.subtree}
    )
