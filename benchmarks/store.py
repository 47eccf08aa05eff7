"""Keeps measured rows on disk, so that nothing is measured twice."""

import multiprocessing
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

#: Rows of other solvers, which change only if the problems do. They are part of the repository.
MEASURED = Path(__file__).parent / "measured"
#: Rows of the working tree's own solver. Delete them after a change to the search.
CACHE = Path(__file__).parent / "cache"
#: The last release. As a solver's name it runs that commit, to show what a change has lost.
RELEASE = "15dd257"
OURS = "bayes_lookahead"


def _export_release() -> str:
    folder = CACHE / RELEASE
    if not folder.exists():
        command = ["git", "archive", RELEASE, "bayes_lookahead"]
        archive = subprocess.run(command, cwd=CACHE.parent.parent, capture_output=True, check=True)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return str(folder)


def _import_from(folder: str | None) -> None:
    if folder:
        # A new process has imported the main script, and with it the working tree.
        for name in [
            n for n in sys.modules if n.startswith(("bayes_lookahead", "benchmarks.ours"))
        ]:
            del sys.modules[name]
        sys.path.insert(0, folder)


def stored(path: Path, solver: str, run: Callable, jobs: dict, keys: list[str], workers: int):
    """The rows in `path`, once each of the `jobs` whose key is not among them has been run."""
    done = set(pd.read_csv(path, dtype=str)[keys].itertuples(False)) if path.exists() else set()
    if missing := [job for key, job in jobs.items() if tuple(map(str, key)) not in done]:
        path.parent.mkdir(exist_ok=True)
        folder = _export_release() if solver == RELEASE else None
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers, context, _import_from, (folder,)) as pool:
            for rows in pool.map(run, missing):
                pd.DataFrame(rows).to_csv(path, mode="a", header=not path.exists(), index=False)
    return pd.read_csv(path, dtype={"function": str}).drop_duplicates(keys).assign(solver=solver)
