"""What the user named on the command line: a test problem, FILE.py:FUNCTION or a TOML file."""

import argparse
import runpy
import shlex
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_lookahead import checks, problems
from bayes_lookahead.cli.bounds import parse_bounds, parse_point
from bayes_lookahead.cli.identity import default_folder, problem_name
from bayes_lookahead.cli.problem_file.problem import read_problem
from bayes_lookahead.cli.problem_file.syntax import RUN_KEYS
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator import patterns
from bayes_lookahead.evaluation.simulator.outputs import Source
from bayes_lookahead.formulas import Formula

#: Flags that say where a command runs.
PLACING = ("folders", "keep_all", "scheduler")


@dataclass
class Target:
    """A problem as the command line has it: the objective, its bounds, and the run's options."""

    name: str
    fun: Callable[..., Any]
    bounds: Any
    #: Arguments of `minimize`. Flags override a problem file.
    options: dict[str, Any] = field(default_factory=dict)
    keep_all: bool = False
    #: Whether the best evaluation's folder is kept. A front has no best.
    keep_best: bool = True
    scheduler: str | None = None
    title: str = ""

    def source(self, words: list[str]) -> dict[str, Any]:
        """Return what a report says of a run that was started with these arguments."""
        found: dict[str, Any] = {"title": self.title, "call": ["bayes-lookahead", *words]}
        if isinstance(self.fun, Command):
            limits = [[c.name, c.sign, c.bound] for c in self.fun.reader.limits]
            command = shlex.join(self.fun.arguments)
            found |= {"title": self.title or command, "command": command, "limits": limits}
            if isinstance(value := self.fun.reader.value, Formula):
                found["objective"] = value.text
            elif isinstance(value, Source) and value.pattern:
                found["objective"] = patterns.label(value.pattern)
        return found

    def folder(self, args: argparse.Namespace) -> Path:
        """Return `--out`, or else the default folder."""
        if args.out:
            return Path(args.out)
        return default_folder(args.problem, self.name, self.bounds, self.options)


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


def _target(args: argparse.Namespace, flags: dict[str, Any]) -> Target:
    """Load a problem file, a Python function or a test function."""
    text: str = args.problem
    file, _, function = text.rpartition(":")
    if args.bounds and not file.lower().endswith(".py"):
        raise ValueError(
            "--bounds goes with FILE.py:FUNCTION only. Other problems bring their own."
        )
    if text.lower().endswith(".toml"):
        command, bounds, options = read_problem(Path(text), flags)
        title = options.pop("title", "")
        return Target(problem_name(command), command, bounds, options, title=title)
    if flags.keys() & {"folders", "keep_all"}:
        raise ValueError("--folders and --keep-all go with a problem file only.")
    options = {key: value for key, value in flags.items() if key not in PLACING}
    if file.lower().endswith(".py"):
        if not args.bounds:
            raise ValueError("A Python function needs --bounds, such as --bounds -5:5 0:1.")
        name = f"{Path(file).name}:{function}"
        given = parse_bounds(args.bounds)
        return Target(name, _function(Path(file), function), given, options)
    if problem := problems.BY_NAME.get(text.lower()):
        return Target(problem.name, problem, problem.bounds, options)
    raise ValueError(f"{text!r} is none of h1, h2, h3, FILE.py:FUNCTION or FILE.toml.")


def resolve_target(args: argparse.Namespace) -> Target:
    """Return the problem that the arguments name, with their flags as its options."""
    flags = {k: v for k in (*RUN_KEYS, *PLACING) if (v := getattr(args, k, None)) is not None}
    target = _target(args, flags)
    target.keep_all = target.options.pop("keep_all", False)
    target.keep_best = "objectives" not in target.options
    target.scheduler = flags.get("scheduler")
    target.options = {RUN_KEYS.get(key, key): value for key, value in target.options.items()}
    if args.x0:
        target.options["x0"] = [parse_point(words, target.bounds) for words in args.x0]
    if getattr(args, "known", None):
        target.options["known"] = args.known
    return target
