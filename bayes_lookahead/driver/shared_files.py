"""Keeps evaluations from running at once if they would overwrite each other's files.

Where an objective may use files, its first evaluations run alone, and we look at what they write.
New files and appended logs are harmless. If a file is written anew, the evaluations take turns.
"""

import contextlib
import os
import re
import stat
import tempfile
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bayes_lookahead.evaluation.simulator.reader import ends_of
from bayes_lookahead.evaluation.sources.files import DEVICES, MODULES
from bayes_lookahead.evaluation.sources.fingerprint import Sources

#: At most so many names from the objective's code are watched, and so many entries of its folders.
MAX_NAMES = 200
MAX_ENTRIES = 2000
SUFFIX = re.compile(r"\w\.[A-Za-z]\w{0,5}$")
#: Others write these while the objective runs.
IGNORED = re.compile(r"__pycache__|\.git|\.\w*cache|\.ipynb_checkpoints|.*\.(ipynb|sw.)")
#: A folder with one of these is a run's, or an environment.
FOREIGN = ("checkpoint.jsonl", "pyvenv.cfg", "conda-meta")
#: Python code that has one of these names starts programs.
LAUNCHERS = {"subprocess", "system", "popen", "Popen", "check_output", "check_call"}
#: And with one of these, it may write files.
WRITERS = re.compile(r"open|(save|dump|write|copyfile|copytree|to_?(csv|json|file|excel|hdf))\w*")
#: After a file was written anew this often, the evaluations take turns to the end of the run.
REWRITES = 2
#: So many evaluations that fail may run alone, since one may fail before it writes.
FAILURES = 3


class State(NamedTuple):
    """A file's time, size, and first and last bytes. A folder has its entries in their place."""

    time: int
    size: int
    content: bytes | frozenset[str]


def _ends(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return ends_of(file, size)


def _state(path: Path) -> State | None:
    with contextlib.suppress(OSError):
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            return State(status.st_mtime_ns, 0, frozenset(os.listdir(path)))
        if stat.S_ISREG(status.st_mode):
            return State(status.st_mtime_ns, status.st_size, _ends(path, status.st_size))
    return None


def _rewritten(path: Path, before: State, now: State | None) -> bool:
    """Return whether a file was written anew or deleted, or a folder has had passing files."""
    if now is None or now == before:
        return now is None
    if isinstance(before.content, frozenset):
        return now.content == before.content
    with contextlib.suppress(OSError):
        return now.size <= before.size or _ends(path, before.size) != before.content
    return True


def _named(sources: Sources) -> list[Path]:
    """Return the files that the objective names, or would if they existed, but for programs."""
    command = sources.command
    home = command.folder if command else Path.cwd()
    bare = "open" in sources.code.names
    paths = []
    for word in sources.files.words:
        path = home / os.path.expanduser(word)
        private = command and command.inputs and not word.startswith(("/", "~"))
        if private or word.startswith(DEVICES) or path.suffix in MODULES:
            continue
        if os.path.isfile(path):
            paths += [] if os.access(path, os.X_OK) and not SUFFIX.search(word) else [path]
        elif (bare or SUFFIX.search(word)) and not os.path.exists(path):
            paths += [path] if os.path.isdir(path.parent) else []
    return sorted(dict.fromkeys(paths), key=lambda path: not path.suffix)[:MAX_NAMES]


class SharedFiles:
    """Says when an evaluation may start, and whether its value can be kept.

    `ours` is the run's checkpoint.
    """

    def __init__(self, sources: Sources, ours: Path | None) -> None:
        self._command = command = sources.command
        self._ours = ours
        self._watched = dict.fromkeys(path for path in _named(sources) if path.resolve() != ours)
        #: What is looked at whole around an evaluation that runs alone.
        self._roots: list[Path] = []
        if command and command.inputs:
            links = command.inputs.links
            given = {os.path.normpath(word.rpartition("=")[2]) for word in command.arguments}
            self._roots = [command.folder / links[name] for name in links if name not in given]
        elif command:
            self._roots = [command.folder]
        #: Folders that others use too. There we watch only names that it can compute.
        self._public: list[Path] = []
        self._files = sources.files
        names = sources.code.names.keys()
        uses_files = names & LAUNCHERS or any(map(WRITERS.fullmatch, names))
        if not command and (uses_files or self._watched):
            public = {Path(tempfile.gettempdir()).resolve(), Path.home(), *Path.cwd().parents}
            for folder in dict.fromkeys([*sources.files.named_folders(), Path.cwd()]):
                (self._public if folder in public else self._roots).append(folder)
            self._roots += [Path.cwd()] if names & LAUNCHERS and Path.cwd() in public else []
        #: Whether files that come and go may be shared. Those from `tempfile` are not.
        self._passing = bool(command) or (
            not names & {"TemporaryDirectory", "NamedTemporaryFile", "mkdtemp", "mkstemp"}
            and bool(names & {"remove", "unlink", "rmtree", *LAUNCHERS})
        )
        self._alone = bool(self._watched or self._roots or self._public)
        self._states: dict[Path, State | None] = {}
        self._running = 0
        #: Whether the evaluations under way have overlapped, and a file was written meanwhile.
        self._overlapped = False
        self._spoiled = False
        self._rewrites = 0
        self._failures = 0
        self._added = False

    @property
    def free(self) -> bool:
        """Whether an evaluation may start now."""
        return not (self._alone and self._running)

    def _entries(self) -> Iterable[Path]:
        """Yield what the roots hold, from the top down."""
        computed = self._files.computed(self._public)
        yield from (path for path in computed if path != self._ours)
        folders = list(self._roots)
        for folder in folders:
            yield from [folder] if self._passing else []
            with contextlib.suppress(OSError):
                for path in folder.iterdir():
                    if IGNORED.fullmatch(path.name) or path.resolve() == self._ours:
                        continue
                    if not os.path.isdir(path):
                        yield path
                    elif len(folders) < MAX_ENTRIES and not any(
                        os.path.exists(path / name) for name in FOREIGN
                    ):
                        folders += [] if path in self._roots else [path]

    def _look(self, whole: bool) -> dict[Path, State | None]:
        entries = islice(self._entries(), MAX_ENTRIES if whole else 0)
        return {path: _state(path) for path in (*self._watched, *entries)}

    def start(self) -> None:
        self._running += 1
        self._overlapped |= self._running > 1
        if self._alone and self._rewrites < REWRITES:
            self._states = self._look(whole=True)

    def end(self, worked: bool) -> bool:
        """Note that an evaluation has ended. Returns False if others may have spoiled it."""
        self._running -= 1
        if not self._spoiled and self._rewrites < REWRITES and (self._alone or self._watched):
            self._compare(worked)
        sound = not (self._spoiled and self._overlapped)
        if not self._running:
            self._overlapped = self._spoiled = False
        return sound

    def _compare(self, worked: bool) -> None:
        """Look at the files again, and decide whether the next evaluation runs alone."""
        before = self._states
        self._states = now = self._look(whole=self._alone)
        added = []
        rewritten = []
        for path, state in now.items():
            was = before.get(path)
            if state and (was is None or (was.content == b"" and state.size)):
                added.append(path)
            elif was and _rewritten(path, was, state):
                rewritten.append(path)
        written = [path for path in rewritten + added if not path.is_dir()]
        self._watched |= dict.fromkeys(written[:MAX_NAMES])
        self._rewrites += bool(rewritten)
        if self._rewrites == REWRITES:
            self._warn(min(rewritten, key=Path.is_dir))
        if not self._alone:
            self._alone = self._spoiled = bool(added or rewritten)
            self._added = bool(added)
            return
        self._failures += not worked
        # Only the next evaluation shows whether a new file is written anew each time.
        doubtful = (added and not self._added) or (not worked and self._failures < FAILURES)
        self._added |= bool(added)
        self._alone = bool(rewritten or doubtful)

    def _warn(self, path: Path) -> None:
        what = f"makes and deletes files in {path}" if path.is_dir() else f"writes {path} anew"
        remedy = "Give each evaluation files of its own, as in a temporary folder"
        if self._command and not self._command.inputs and path.is_relative_to(self._command.folder):
            remedy = "Set folders = true, which gives each evaluation a folder of its own"
        warnings.warn(
            f"The objective {what}, so evaluations that ran at once could overwrite each other's "
            f"files. They now run one at a time, and every value is sound. {remedy}, to use all "
            "workers.",
            stacklevel=1,
        )
