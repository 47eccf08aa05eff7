"""The files that an objective names, and those that they name in turn."""

import contextlib
import hashlib
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

from bayes_lookahead.evaluation.sources.code import UNREADABLE, digest

WORD = re.compile(r"[\w./~+\\-]+")
QUOTED = re.compile(r"""["']([\w ./~+\\-]+\.\w+)["']""")
MAX_PATH = 300
MAX_FILES = 2000
#: So many words are tried as names, those of the code first. A number is none.
MAX_WORDS = 10_000
NUMBER = re.compile(r"[-+.\d]*([eEdD][-+]?\d+)?")
#: A text file up to this size is searched for names.
MAX_TEXT = 2**18
#: The smallest files are read, up to so many bytes in all. The others count by their size and time.
MAX_READ = 2**28
#: Code names such files without their suffix.
MODULES = (".py", ".m", ".pm", ".js", ".rb", ".lua", "/__init__.py")
#: What lies here changes by itself.
DEVICES = ("/dev/", "/proc/", "/sys/")
LETTERS = re.compile(r"[^\W\d_]+")
#: Code that has one of these names takes whatever files a folder holds.
LISTERS = {"glob", "iglob", "rglob", "iterdir", "listdir", "scandir", "walk"}


def words_in(text: str) -> list[str]:
    """Return what may be a path: the text as a whole, and each word of it."""
    found = dict.fromkeys([text, *WORD.findall(text[:MAX_TEXT])])
    return [w for w in found if len(w) < MAX_PATH and w.isprintable() and not NUMBER.fullmatch(w)]


def digests_of(paths: Mapping[str, Path]) -> dict[str, str]:
    """Return each file's digest."""
    found = dict.fromkeys(paths, UNREADABLE)
    states = {}
    for name, path in paths.items():
        with contextlib.suppress(OSError):
            states[name] = path.stat()
    left = MAX_READ
    for name, state in sorted(states.items(), key=lambda item: item[1].st_size):
        left -= state.st_size
        if left < 0:
            found[name] = digest(f"{state.st_size} {state.st_mtime_ns}")
            continue
        with contextlib.suppress(OSError), paths[name].open("rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


class Files:
    """The files that were `found`, by the names that led to them, and all `words` that were tried.

    A relative name is looked for in each of the `folders`.
    """

    def __init__(self, folders: Iterable[Path]) -> None:
        self.folders = dict.fromkeys(folders)
        self.found: dict[str, Path] = {}
        self.words: dict[str, None] = {}
        self._paths: set[str] = set()
        self._words_left = MAX_WORDS
        #: The text files that have yet to be searched.
        self._unread: deque[Path] = deque()

    @property
    def complete(self) -> bool:
        return len(self.found) < MAX_FILES

    def search(self, texts: Iterable[str], beside: Sequence[Path] = (), code: bool = False) -> None:
        """Add the files that these texts name. In `code`, a word may stand for a module."""
        every = dict.fromkeys(word for text in texts for word in words_in(text))
        words = dict.fromkeys(islice(every, self._words_left))
        self._words_left -= len(words)
        self.words |= words
        homes = [*self.folders, *beside]
        # As in `DATA / "rates.csv"`, or `f"{DATA}/rates.csv"`.
        inner = [p for word in words for p in self._places(word, homes) if os.path.isdir(p)]
        folders = list(dict.fromkeys([*homes, *inner]))[:20]
        for word in words:
            names = [word, word.lstrip("/")]
            if code and not word[0].isdigit():
                stems = dict.fromkeys([word.strip(".").replace(".", "/"), word.partition(".")[0]])
                names += [stem + suffix for stem in stems if stem for suffix in MODULES]
            for name in dict.fromkeys(names):
                for path in self._places(name, folders):
                    self.add(name, path)

    def named_folders(self) -> list[Path]:
        """Return the folders that a word names, or begins with, as in "runs/case_"."""
        heads = (head for word in self.words for head in (word, os.path.dirname(word)))
        names = dict.fromkeys(head for head in heads if LETTERS.search(head))
        places = (path for name in names for path in self._places(name, self.folders))
        folders = (path.resolve() for path in places if os.path.isdir(path))
        return [path for path in dict.fromkeys(folders) if not f"{path}/".startswith(DEVICES)]

    def computed(self, folders: Iterable[Path], listed: bool = False) -> Iterator[Path]:
        """Yield the files whose names can be put together from the words and from numbers.

        Where folders are `listed`, a part of the name will do, and so will any name further down.
        """
        known = {piece for word in self.words for piece in LETTERS.findall(word)}
        homes = {folder.resolve() for folder in self.folders}
        queue = deque((folder, listed and folder not in homes) for folder in folders)
        seen = {folder for folder, _ in queue}
        while queue and known and len(seen) < MAX_FILES:
            folder, whole = queue.popleft()
            with contextlib.suppress(OSError):
                for name in sorted(os.listdir(folder)):
                    fits = [piece in known for piece in LETTERS.findall(name)]
                    if name.startswith((".", "__")) or not (
                        whole or (any if listed else all)(fits)
                    ):
                        continue
                    if not os.path.isdir(path := folder / name):
                        yield from [path] if os.path.isfile(path) else []
                    elif path not in seen and not os.path.exists(path / "checkpoint.jsonl"):
                        seen.add(path)
                        queue.append((path, listed))

    def _places(self, word: str, folders: Iterable[Path]) -> Iterator[Path]:
        for folder in folders:
            if os.path.exists(path := os.path.join(folder, os.path.expanduser(word))):
                yield Path(path)

    def add_all(self, name: str, path: Path) -> None:
        """Add a file, or all files in a folder."""
        self.add(name, path)
        for folder, inner, files in os.walk(path):
            inner[:] = sorted(set(inner) - {"__pycache__", ".git"}) if self.complete else []
            for file in (Path(folder, one) for one in sorted(files)):
                self.add(f"{name}/{file.relative_to(path).as_posix()}", file)

    def add(self, name: str, path: Path, search: bool = True) -> None:
        """Add a file, and perhaps `search` it for others later."""
        real = os.path.realpath(path)
        if real in self._paths or real.startswith(DEVICES) or not os.path.isfile(real):
            return
        if not self.complete:
            return
        self._paths.add(real)
        while name in self.found:
            name += "'"
        self.found[name] = path
        if search:
            self._unread.append(path)

    def follow(self) -> None:
        """Add the files that those found so far name, and so on."""
        while self._unread and self._words_left:
            path = self._unread.popleft()
            with contextlib.suppress(OSError):
                if path.stat().st_size <= MAX_TEXT and b"\0" not in (data := path.read_bytes()):
                    text = data.decode(errors="replace")
                    code = path.suffix in MODULES or text.startswith("#!")
                    self.search([*QUOTED.findall(text), text], [path.parent], code)
