"""A problem file's command."""

import os
import re
import shlex
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.cli.problem_file.domain import Bounds
from bayes_lookahead.evaluation.simulator.placeholders import BRACED, uses
from bayes_lookahead.space import Choice

#: Braces around these are awk's, and no slip of a parameter's name.
AWK = ("print", "next", "exit", "getline")
SHELLS = re.compile(r"(a|ba|da|k|z|t?c|fi)?sh|cmd|powershell|pwsh|ssh")
#: Text that means nothing to a shell.
INERT = re.compile(r"[\w.,:=@+/-]+", re.ASCII)


def split(given: Any) -> list[str]:
    if isinstance(given, str):
        # Without the escape character, a Windows path keeps its backslashes and loses its quotes.
        lexer = shlex.shlex(given, posix=True)
        lexer.whitespace_split = True
        lexer.commenters = ""
        lexer.escape = "" if os.name == "nt" else lexer.escape
        given = list(lexer)
    if not (isinstance(given, list) and given and all(isinstance(word, str) for word in given)):
        raise ValueError('command must be a list of quoted words, such as ["./sim", "{rate}"].')
    return given


def find_program(program: str, folder: Path) -> None:
    if not shutil.which(folder / program if os.path.dirname(program) else program):
        hint = f" Write ./{program}." if shutil.which(folder / program) else ""
        raise ValueError(f"the program {program!r} was not found, or is not executable.{hint}")


def refuse_slips(words: list[str], names: Collection[str]) -> None:
    for word in words:
        for match in BRACED.finditer(word):
            name = match[1]
            before = word[match.start() - 1 : match.start()]
            escaped = before == "{" and word[match.end() : match.end() + 1] == "}"
            plain = name.isidentifier() and name not in AWK and before != "$"
            near = checks.suggestion(name, names)
            meant_as_one = plain and not escaped and (near or ":" not in match[0])
            if meant_as_one and name not in names:
                hint = " It needs noisy = true." if name == "seed" else near
                raise ValueError(
                    f"the command uses {{{name}}}, which is not a parameter."
                    + (hint or f" To pass these braces on, write {{{{{name}}}}}.")
                )


def _scripts(words: list[str]) -> list[str]:
    """Return the words that a shell would read as code."""
    for at, word in enumerate(words):
        if SHELLS.fullmatch(name := Path(word).name.lower().removesuffix(".exe")):
            rest = words[at + 1 :]
            if not name.endswith("sh") or name in ("ssh", "pwsh"):
                return rest
            flag = next((k for k, w in enumerate(rest) if re.fullmatch(r"-[a-z]*c[a-z]*", w)), None)
            return [] if flag is None else [w for w in rest[flag:] if not w.startswith("-")][:1]
    return words if words[0].lower().endswith((".bat", ".cmd")) else []


def keep_text_from_shells(words: list[str], scripts: list[str], bounds: Bounds) -> None:
    """Refuse an option that a shell would run as code, in the command or in `scripts`."""
    for script in (*_scripts(words), *scripts):
        for use in uses(script, bounds):
            choice = bounds[use.name]
            for option in choice.options if isinstance(choice, Choice) else ():
                if isinstance(option, str) and not INERT.fullmatch(option):
                    raise ValueError(
                        f"a shell would read the option {option!r} of {use.name} as code. Pass it "
                        f'as a word of its own: ["sh", "-c", \'... "$1"\', "sh", "{{{use.name}}}"].'
                    )


def is_script(name: str, text: str, words: list[str]) -> bool:
    """Return whether a shell may run this template: by its name, its first line or the command."""
    first = text.partition("\n")[0]
    named = name.lower().endswith((".sh", ".bash", ".bat", ".cmd", ".ps1"))
    if named or (first.startswith("#!") and re.search(r"sh\b", first)):
        return True
    shell = rf"(?:{SHELLS.pattern}|source|\.)(?:\.exe)?"
    file = rf"(?:\./)?{re.escape(name)}(?![\w.])"
    given = rf"(?:^|[\s/;&|(]){shell}\s+(?:[-+/]\S*\s+(?:pipefail\s+)?)*(?:<\s*)?['\"]?{file}"
    # A shell runs a file without "#!" as a script of its own.
    started = (re.search(rf"(?:^|[;&|(])\s*(?:exec\s+)?{file}", code) for code in _scripts(words))
    return bool(
        re.search(rf"{given}|{file}\s*\|\s*{shell}(?!\S)", " ".join(words))
        or (any(started) and not first.startswith("#!"))
    )
