"""Several evaluations at once in one folder, where they may overwrite each other's files."""

import contextlib
import itertools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

#: The folder is looked at after so many of the first evaluations, and then after one in so many.
LOOKS = 25
MAX_ENTRIES = 2000
IGNORED = ("__pycache__", ".git", ".venv", "checkpoint.jsonl")


class SharedFolder:
    """An objective that warns once if its program writes in `folder`. `ours` is the run's own."""

    def __init__(self, fun: Callable[..., Any], folder: Path, ours: Path) -> None:
        self.fun = fun
        self.folder = folder
        self._ours = {ours.resolve(), *ours.resolve().parents} - {folder}
        self._calls = itertools.count()
        self._warned = False
        self._logs = set()
        for descriptor in (1, 2):
            with contextlib.suppress(OSError):
                self._logs.add(os.fstat(descriptor).st_ino)

    def _state(self) -> dict[Path, tuple[int, int]]:
        state = {self.folder: (self.folder.stat().st_mtime_ns, 0)}
        folders = [self.folder]
        for folder in folders:
            with contextlib.suppress(OSError):
                for path in itertools.islice(folder.iterdir(), MAX_ENTRIES - len(state)):
                    status = path.lstat()
                    if path in self._ours or path.name in IGNORED:
                        continue
                    if status.st_ino not in self._logs:
                        state[path] = status.st_mtime_ns, status.st_size
                    if path.is_dir() and not path.is_symlink():
                        folders.append(path)
        return state

    def __call__(self, params: dict[str, Any], seed: int | None = None) -> Any:
        number = next(self._calls)
        if self._warned or (number > LOOKS and number % LOOKS):
            return self.fun(params, seed)
        before = self._state()
        try:
            return self.fun(params, seed)
        finally:
            changed = [path for path, now in self._state().items() if before.get(path) != now]
            # One change of the folder alone may be Python's cache. Passing files make many.
            by_the_program = changed != [self.folder] or number > LOOKS // 2
            if changed and by_the_program and not self._warned:
                self._warned = True
                what = changed[-1].relative_to(self.folder) if changed != [self.folder] else "files"
                warnings.warn(
                    f"The program writes {what} in {self.folder}, which all workers share, so they "
                    "may overwrite each other's files and give wrong values. Set folders = true "
                    "to give each evaluation a folder of its own, and start anew with --overwrite.",
                    stacklevel=1,
                )
