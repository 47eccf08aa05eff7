"""PyTensor and numba keep compiled models under the home folder, which a cluster may not offer."""

import atexit
import os
import shutil
import tempfile


def provide() -> None:
    """Give both a temporary folder if the home folder cannot be written.

    They read these variables once, when they are imported.
    """
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = os.path.expanduser("~")
    usual = os.path.join(home, ".pytensor")
    place = usual if os.path.exists(usual) else home
    if "base_compiledir" in flags or (os.path.isdir(place) and os.access(place, os.W_OK)):
        return
    try:
        folder = tempfile.mkdtemp(prefix="bayes-lookahead-")
    except OSError:  # A search needs no such folder.
        return
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir='{folder}'".lstrip(",")
    os.environ.setdefault("NUMBA_CACHE_DIR", folder)
