"""What a checkpoint keeps of its objective, to know it again without an evaluation."""

import os
import platform
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.folders import Folders
from bayes_lookahead.evaluation.simulator.inputs import Inputs
from bayes_lookahead.evaluation.sources.code import UNREADABLE, Code, digest
from bayes_lookahead.evaluation.sources.files import Files, digests_of

FUNCTION = "the function"
ENVIRONMENT = "an environment variable"
FILE = "the file "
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


class Fingerprint:
    """The digests of an objective's parts, as they were before this call's first evaluation.

    A part that the objective itself changes, such as a counter or its output file, is left out.
    """

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._files = {FILE + name: path for name, path in sources.files.found.items()}
        self._versions = sources.code.libraries
        named = (word for word in sources.files.words if word.isupper() and word in os.environ)
        variables = sorted(name for name in named if not PASSING.fullmatch(name))
        self._parts = sources.code.parts | digests_of(self._files)
        self._parts[ENVIRONMENT] = digest(*(f"{name}={os.environ[name]}" for name in variables))
        if sources.command:
            self._parts["the list of files to copy or link"] = digest(*_brought(sources.command))
        if not sources.files.complete:
            self._parts["its other files"] = UNREADABLE

    def record(self) -> dict[str, Any]:
        """Return what the checkpoint stores."""
        hints = {name: found[:HINT] for name, found in self._parts.items()}
        return {"digest": self._digest(hints), "parts": hints, "versions": self._versions}

    def _digest(self, names: Any) -> str:
        return digest(*(f"{name} {self._parts.get(name)}" for name in sorted(names)))

    def compare(self, stored: dict[str, Any] | None) -> list[str] | None:
        """Return the parts that differ from a stored `record`, or None if that cannot be told."""
        if not stored or stored["versions"].get("python") != self._versions.get("python"):
            return None
        hints = stored["parts"]
        if self._digest(hints) != stored["digest"]:
            changed = [n for n in hints if self._parts.get(n, "")[:HINT] != hints[n]]
            return [name for name in changed if name in self._parts] or changed or [FUNCTION]
        versions = stored["versions"].items()
        if UNREADABLE in hints.values() or any(self._versions.get(n, v) != v for n, v in versions):
            return None
        self._parts = {name: self._parts[name] for name in hints}
        return []

    def leave_out_files_written(self) -> None:
        """Call this after the first evaluation. A later change may be the user's."""
        for name, found in digests_of(self._files).items():
            if self._parts.get(name, found) != found:
                del self._parts[name]

    def leave_out_values_changed(self) -> None:
        """Call this at the end of the run."""
        before = self._sources
        if not before.command:
            now = Sources(before.fun, before.args).code.parts
            for name, found in before.code.parts.items():
                if now.get(name) != found:
                    self._parts.pop(name, None)
