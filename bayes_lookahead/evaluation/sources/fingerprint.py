"""What a checkpoint keeps of its objective, to know it again without an evaluation."""

import contextlib
import hashlib
import os
import platform
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.folders import Folders
from bayes_lookahead.evaluation.simulator.inputs import Inputs
from bayes_lookahead.evaluation.sources.code import UNREADABLE, Code, digest
from bayes_lookahead.evaluation.sources.files import LISTERS, MAX_FILES, Files, digests_of

FUNCTION = "the function"
ENVIRONMENT = "an environment variable"
FILE = "the file "
COMPUTED = "a file whose name it may compute"
#: These variables change from one shell, or one job on a cluster, to the next.
PASSING = re.compile(r"(OLD)?PWD|SHLVL|PATH|TE?MP(DIR)?|HOSTNAME|(SLURM|PBS|LSB|SSH)_\w+")
#: So many characters of each part's digest are stored: enough to name the part that has changed,
#: and too few to guess a password from.
HINT = 2


class Sources:
    """The `code` and the `files` of an objective, which is a function or a command."""

    def __init__(self, fun: Callable[..., Any], args: Sequence[Any]) -> None:
        self.fun = fun
        self.args = args
        self.code = Code()
        command = fun.command if isinstance(fun, Folders) else fun
        self.command = command if isinstance(command, Command) else None
        if self.command:
            sources = self.command.reader.sources
            self.code.add("the decimal mark", [source.decimal for source in sources])
            self.code.add("the measured points", [one.at for one in self.command.reader.curves])
            self.files = _files_of(self.command)
            return
        self.code.add(FUNCTION, fun)
        self.code.add("args", {str(k): value for k, value in enumerate(args)})
        self.code.libraries["python"] = ".".join(platform.python_version_tuple()[:2])
        self.files = Files([Path.cwd(), *self.code.folders])
        self.files.search(self.code.imports, code=True)
        self.files.search(self.code.strings | self.code.texts)
        self.files.follow()


def _files_of(command: Command) -> Files:
    """Return a command's files. Its words, templates and patterns are part of the run's name."""
    files = Files([command.folder])
    files.search(command.arguments, code=True)
    if program := shutil.which(command.arguments[0]):
        files.add(command.arguments[0], Path(program), search=False)
    if inputs := command.inputs:
        for name, source in (inputs.copies | inputs.links).items():
            files.add_all(name, command.folder / source)
        files.search(template.text for template in inputs.templates.values())
    files.follow()
    return files


def _brought(command: Command) -> list[str]:
    """Return the files for an evaluation's folder, but for those that come along by themselves."""
    inputs = command.inputs or Inputs()
    named = {os.path.normpath(word.rpartition("=")[2]) for word in command.arguments}
    inner = {name: command.folder / source for name, source in inputs.copies.items()}
    names = [f"{name}/{file.name}" for name, path in inner.items() for file in path.glob("*")]
    return sorted({*inputs.copies, *inputs.links, *names} - named)


def _appended(path: Path, size: int, before: str) -> bool:
    """Return whether a file has only grown, as a log does, since it had that size and digest."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return hashlib.sha256(file.read(size)).hexdigest() == before and bool(file.read(1))
    return False


class Fingerprint:
    """The digests of an objective's parts, as they were before this call's first evaluation.

    What the objective writes to, such as a counter or a parameter vector, may hold constants too.
    So it must be as a call found it or left it. `ours` is the run's checkpoint.
    """

    def __init__(self, sources: Sources, ours: Path | None = None) -> None:
        self._sources = sources
        self._ours = ours
        self._files = {FILE + name: path for name, path in sources.files.found.items()}
        self._sizes = {name: path.stat().st_size for name, path in self._files.items()}
        #: For the "values" and the "files" that it writes: their names and their states.
        self._written: dict[str, dict[str, list[str]]] = {}
        self._versions = sources.code.libraries
        named = (word for word in sources.files.words if word.isupper() and word in os.environ)
        variables = sorted(name for name in named if not PASSING.fullmatch(name))
        self._parts = sources.code.parts | digests_of(self._files)
        self._parts[ENVIRONMENT] = digest(*(f"{name}={os.environ[name]}" for name in variables))
        self._parts[COMPUTED] = self._computed()
        if sources.command:
            self._parts["the list of files to copy or link"] = digest(*_brought(sources.command))
        if not sources.files.complete:
            self._parts["its other files"] = UNREADABLE

    def _computed(self) -> str:
        """Return one digest of the files that it may read without naming them in full."""
        files = self._sources.files
        homes = [folder.resolve() for folder in files.folders]
        listed = bool(LISTERS & self._sources.code.names.keys())
        found = files.computed(dict.fromkeys([*homes, *files.named_folders()]), listed)
        named = {os.path.basename(word) for word in files.words}
        paths = [
            path
            for path in islice(found, MAX_FILES)
            if path.name not in named
            and path.suffix not in (".py", ".ipynb")
            and not (self._ours and str(path).startswith(str(self._ours)))
        ]
        digests = digests_of({str(path): path for path in paths})
        return digest(*sorted(f"{path.name} {digests[str(path)]}" for path in paths))

    def record(self) -> dict[str, Any]:
        """Return what the checkpoint stores."""
        written = {name for group in self._written.values() for name in group["names"]}
        hints = {name: found[:HINT] for name, found in self._parts.items() if name not in written}
        record = {"digest": _joined(self._parts, hints), "parts": hints, "versions": self._versions}
        return record | {"written": dict(self._written)}

    def compare(self, stored: dict[str, Any] | None) -> list[str] | None:
        """Return the parts that differ from a stored `record`, or None if that cannot be told."""
        if not stored or stored["versions"].get("python") != self._versions.get("python"):
            return None
        hints = stored["parts"]
        if _joined(self._parts, hints) != stored["digest"]:
            changed = [n for n in hints if self._parts.get(n, "")[:HINT] != hints[n]]
            return [name for name in changed if name in self._parts] or changed or [FUNCTION]
        written = stored.get("written", {})
        strange = {
            kind: group["names"]
            for kind, group in written.items()
            if _joined(self._parts, group["names"]) not in group["states"]
        }
        if strange:  # Files may be as a killed call left them.
            return strange.get("values")
        versions = stored["versions"].items()
        names = [*hints, *(name for group in written.values() for name in group["names"])]
        parts = {name: self._parts[name] for name in names if name in self._parts}
        if UNREADABLE in parts.values() or any(self._versions.get(n, v) != v for n, v in versions):
            return None
        self._parts = parts
        self._written = dict(written)
        return []

    def _note(self, kind: str, now: dict[str, str], changed: list[str]) -> None:
        """Keep the first state of the parts that were written, that of this call, and the last."""
        earlier = self._written.get(kind, {"names": [], "states": []})
        if names := sorted({*earlier["names"], *changed}):
            first = earlier["states"][:1] if names == earlier["names"] else []
            states = [*first, _joined(self._parts, names), _joined(now, names)]
            self._written[kind] = {"names": names, "states": list(dict.fromkeys(states))}

    def note_files_written(self) -> None:
        """Call this after the first evaluation. A later change may be the user's."""
        now = digests_of(self._files) | {COMPUTED: self._computed()}
        changed = [name for name, found in now.items() if self._parts.get(name, found) != found]
        for name in self._files.keys() & changed:
            if _appended(self._files[name], self._sizes[name], self._parts[name]):
                del self._parts[name]
        self._note("files", now, [name for name in changed if name in self._parts])

    def note_end(self) -> None:
        """Call this at the end of the run."""
        if group := self._written.get("files"):
            files = {name: path for name, path in self._files.items() if name in group["names"]}
            self._note("files", digests_of(files) | {COMPUTED: self._computed()}, [])
        before = self._sources
        if not before.command:
            now = Sources(before.fun, before.args).code.parts
            kept = before.code.parts.keys() & self._parts.keys()
            self._note("values", now, [name for name in kept if now.get(name) != self._parts[name]])


def _joined(parts: dict[str, str], names: Iterable[str]) -> str:
    return digest(*(f"{name} {parts.get(name)}" for name in sorted(names)))
