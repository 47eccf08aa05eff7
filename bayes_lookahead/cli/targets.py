"""What the user named on the command line: a test problem, FILE.py:FUNCTION or a TOML file."""

import argparse
import re
import runpy
import shlex
import sys
import traceback
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_lookahead import checks, problems
from bayes_lookahead.cli.bounds import parse_bounds, parse_point
from bayes_lookahead.cli.problem_file import read_problem
from bayes_lookahead.cli.problem_file.syntax import RUN_KEYS
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.reader import Reader
from bayes_lookahead.formulas import OfParameters

#: Options that may change from one call of a run to the next.
PASSING = ("budget", "workers", "on_error", "retries", "timeout", "max_time", "asynchronous")
#: Those that a problem file makes of its tables. The problem's name stands for them.
DERIVED = ("misfit", "rescore")
#: Flags that say where a command runs.
PLACING = ("folders", "keep_all", "scheduler")


@dataclass
class Target:
    name: str
    fun: Callable[..., Any]
    bounds: Any
    #: Arguments of `minimize`. Flags override a problem file.
    options: dict[str, Any] = field(default_factory=dict)
    keep_all: bool = False
    scheduler: str | None = None
    title: str = ""

    def source(self, words: list[str]) -> dict[str, Any]:
        """Return what a report says of a run that was started with these arguments."""
        found: dict[str, Any] = {"title": self.title, "call": ["bayes-lookahead", *words]}
        if isinstance(self.fun, Command):
            limits = [[c.name, c.sign, c.bound] for c in self.fun.reader.limits]
            command = shlex.join(self.fun.arguments)
            found |= {"title": self.title or command, "command": command, "limits": limits}
        return found

    def folder(self, args: argparse.Namespace) -> Path:
        """`--out`, or one that is the same for the same call, in every release."""
        if args.out:
            return Path(args.out)
        kept = {key: value for key, value in self.options.items() if key not in PASSING + DERIVED}
        if "constraints" in kept:
            kept["constraints"] = list(map(_plain, kept["constraints"]))
        if "known" in kept:
            kept["known"] = [Path(path).name for path in kept["known"]]
        call = repr((self.name, self.bounds, sorted(kept.items()))).replace(", step=None", "")
        stem = re.sub(r"\W+", "-", Path(args.problem).name)
        return Path("runs") / f"{stem}-{zlib.crc32(call.encode()):08x}"


def _plain(constraint: Any) -> tuple[Any, ...]:
    if isinstance(function := getattr(constraint, "fun", None), OfParameters):
        return function.formula.text, constraint.lb, constraint.ub
    return constraint.A.tolist(), constraint.lb.tolist(), constraint.ub.tolist()


def _function(path: Path, name: str) -> Callable[..., Any]:
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path), run_name="objective")
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"Cannot load {path}{where}: {type(error).__name__}: {error}") from error
    if not callable(names.get(name)):
        functions = [key for key, value in names.items() if callable(value)]
        raise ValueError(f"{path} has no function {name!r}.{checks.suggestion(name, functions)}")
    function: Callable[..., Any] = names[name]
    return function


def _name(command: Command) -> str:
    """With a mark of its templates and patterns, so that a changed deck is another problem."""
    name, reader = shlex.join(command.arguments), command.reader
    templates = command.inputs.templates if command.inputs else {}
    if not (templates or command.derived) and reader == Reader():
        return name
    parts = [f"{target} {template.text.splitlines()}" for target, template in templates.items()]
    parts += map(str, reader.curves or [reader.value])
    parts += [f"{source} {sign} {bound}" for source, sign, bound, _ in reader.limits]
    parts += [f"{key} = {one}" for key, one in {**command.derived, **reader.outputs}.items()]
    mark = zlib.crc32(ascii(parts).encode())
    return f"{name} ({'templates and ' * bool(templates)}patterns {mark:08x})"


def _target(args: argparse.Namespace, flags: dict[str, Any]) -> Target:
    text: str = args.problem
    file, _, function = text.rpartition(":")
    if args.bounds and not file.lower().endswith(".py"):
        raise ValueError(
            "--bounds goes with FILE.py:FUNCTION only. Other problems bring their own."
        )
    if text.lower().endswith(".toml"):
        command, bounds, options = read_problem(Path(text), flags)
        title = options.pop("title", "")
        return Target(_name(command), command, bounds, options, title=title)
    if flags.keys() & {"folders", "keep_all"}:
        raise ValueError("--folders and --keep-all go with a problem file only.")
    options = {key: value for key, value in flags.items() if key not in PLACING}
    if file.lower().endswith(".py"):
        if not args.bounds:
            raise ValueError("A Python function needs --bounds, such as --bounds -5:5 0:1.")
        name, given = f"{Path(file).name}:{function}", parse_bounds(args.bounds)
        return Target(name, _function(Path(file), function), given, options)
    if problem := problems.BY_NAME.get(text.lower()):
        return Target(problem.name, problem, problem.bounds, options)
    raise ValueError(f"{text!r} is none of h1, h2, h3, FILE.py:FUNCTION or FILE.toml.")


def resolve_target(args: argparse.Namespace) -> Target:
    flags = {k: v for k in (*RUN_KEYS, *PLACING) if (v := getattr(args, k, None)) is not None}
    target = _target(args, flags)
    target.keep_all, target.scheduler = (
        target.options.pop("keep_all", False),
        flags.get("scheduler"),
    )
    target.options = {RUN_KEYS.get(key, key): value for key, value in target.options.items()}
    if args.x0:
        target.options["x0"] = [parse_point(words, target.bounds) for words in args.x0]
    if getattr(args, "known", None):
        target.options["known"] = args.known
    return target
