"""The names by which a command finds its earlier run: the problem's, and its default folder's.

Both must come out the same in every release, or a user's run would not be resumed. So the texts
that are hashed here are a stored format, although they are made by `repr` and `str`.
"""

import re
import shlex
import zlib
from pathlib import Path
from typing import Any

from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.placeholders import Template
from bayes_lookahead.evaluation.simulator.reader import Reader
from bayes_lookahead.formulas import OfParameters

#: Options that may change from one call of a run to the next.
PASSING = ("budget", "workers", "on_error", "retries", "timeout", "max_time", "asynchronous")


#: Those that a problem file makes of its tables. The problem's name stands for them.
DERIVED = ("misfit", "rescore")


def _plain(constraint: Any) -> tuple[Any, ...]:
    if isinstance(function := getattr(constraint, "fun", None), OfParameters):
        return function.formula.text, constraint.lb, constraint.ub
    return constraint.A.tolist(), constraint.lb.tolist(), constraint.ub.tolist()


def _hashed(template: Template) -> list[str]:
    """Return a template's lines, with its byte-order mark if its encoding writes one."""
    return (("\ufeff" if "".encode(template.encoding) else "") + template.text).splitlines()


def problem_name(command: Command) -> str:
    """Return a command's name, with a hash of its templates, patterns and formulas.

    So a changed deck is another problem, and its checkpoint is not resumed.
    """
    name = shlex.join(command.arguments)
    reader = command.reader
    templates = command.inputs.templates if command.inputs else {}
    if not (templates or command.derived) and reader == Reader():
        return name
    parts = [f"{target} {_hashed(template)}" for target, template in templates.items()]
    parts += map(str, reader.curves or reader.objectives or [reader.value])
    parts += [f"{source} {sign} {bound}" for source, sign, bound, *_ in reader.limits]
    parts += [f"{key} = {one}" for key, one in {**command.derived, **reader.outputs}.items()]
    mark = zlib.crc32(ascii(parts).encode())
    return f"{name} ({'templates and ' if templates else ''}patterns {mark:08x})"


def default_folder(problem: str, name: str, bounds: Any, options: dict[str, Any]) -> Path:
    """Return the folder under `runs/` for this problem with these settings."""
    kept = {key: value for key, value in options.items() if key not in PASSING + DERIVED}
    if "constraints" in kept:
        kept["constraints"] = list(map(_plain, kept["constraints"]))
    if "known" in kept:
        kept["known"] = [Path(path).name for path in kept["known"]]
    # The first release's Parameter had none of these fields.
    call = repr((name, bounds, sorted(kept.items())))
    for later in ("step=None", "prior=None", "periodic=False", "when=None"):
        call = call.replace(f", {later}", "")
    stem = re.sub(r"\W+", "-", Path(problem).name)
    return Path("runs") / f"{stem}-{zlib.crc32(call.encode()):08x}"
