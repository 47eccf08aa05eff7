"""Writing files whole or not at all, and reading a saved run."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path

import xarray as xr

from bayes_lookahead.storage import netcdf
from bayes_lookahead.storage.disk import sync, sync_folder

type PathLike = str | os.PathLike[str]

FORMAT = "bayes-lookahead run"
VERSION = 12
#: The limit on a saved run, on disk and once unpacked.
MAX_BYTES = 16 * 2**30
#: Version 1 lacks some groups, and is read as it is.
READABLE = [str(version) for version in range(1, VERSION + 1)]
REQUIRED = {
    "settings": ("bounds",),
    "evaluations": ("x", "value", "failed", "origin", "batch"),
    "errors": ("message",),
}
#: The same for the answer to one objective, and to several.
ANSWER = {
    "result": ("x", "fun", "cell", "box", "p_correct", "p_interval", "interval_bounds", "minimum")
}
FRONT = {"result": (), "front": ("x", "values")}


def write_whole(path: PathLike, data: bytes | memoryview) -> Path:
    """Write a file, or else leave it as it was. A link to it, its owner and its mode are kept."""
    path = Path(path).expanduser()
    if path.exists() and not path.is_file():  # Such as a pipe.
        path.write_bytes(data)
        return path
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(4)}.part")
    try:
        with draft.open("wb") as file:
            with contextlib.suppress(OSError, AttributeError):  # Windows has no owners.
                shutil.copymode(target, draft)
                os.chown(draft, target.stat().st_uid, target.stat().st_gid)
            file.write(data)
            file.flush()
            sync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(target.parent)
    return path


def save_tree(tree: xr.DataTree, path: PathLike) -> Path:
    return write_whole(path, netcdf.to_bytes(tree))


def load_tree(path: PathLike) -> xr.DataTree:
    """Read a saved run, after checking its format, its version and its size."""
    path = Path(path).expanduser()
    with path.open("rb") as file:
        signature = file.read(4)
    foreign = f"{path} is not a run saved by bayes-lookahead"
    if signature != b"\x89HDF":
        raise ValueError(f"{foreign}: it is {'not netCDF-4' if signature else 'empty'}.")
    too_large = f"{path} holds over {MAX_BYTES >> 30} GiB, the limit for a saved run."
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(too_large)
    try:
        with netcdf.opened(path.read_bytes()) as lazy:
            kind = str(lazy.attrs.get("format"))
            version = str(lazy.attrs.get("format_version"))
            size = lazy.nbytes
            usable = kind == FORMAT and version in READABLE and size <= MAX_BYTES
            tree = lazy.load() if usable else xr.DataTree()
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise ValueError(f"{path} is truncated or damaged: {error}") from error
    if kind != FORMAT:
        raise ValueError(f"{foreign}: it is some other netCDF or HDF5 file.")
    if version not in READABLE:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade bayes-lookahead."
        )
    if size > MAX_BYTES:
        raise ValueError(too_large)
    concluded = version != "1" and "uniform" in tree.children
    required = REQUIRED | (FRONT if "objective" in tree.coords else ANSWER)
    for group, names in (
        required | ({"boxes": ("alpha", "selected")} if concluded else {})
    ).items():
        for name in names:
            if group not in tree.children or name not in tree[group]:
                raise ValueError(f"{path} is damaged: it lacks {group}/{name}.")
    return netcdf.restored(tree)
