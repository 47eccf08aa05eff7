"""What the user named on the command line: a test problem, FILE.py:FUNCTION or a TOML file."""

import argparse
import re
import runpy
import shlex
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_lookahead import checks, problems
from bayes_lookahead.cli.problem_file import RUN_KEYS, read_problem
from bayes_lookahead.space import Parameter


@dataclass
class Target:
    name: str
    fun: Callable[..., Any]
    bounds: Any
    #: Arguments of `minimize`. Flags override a problem file.
    options: dict[str, Any] = field(default_factory=dict)


def parse_bounds(words: list[str]) -> list[Parameter] | dict[str, Parameter]:
    """`[NAME=]LOW:HIGH[:log][:int]` for each parameter. Plain pairs of numbers do too."""
    text = " ".join(word.strip() for word in words)
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    one = re.compile(
        rf"[\s,;\[\]()]*(?:([^=\s]+)=[\[(]?)?({number})\s*[:,\s]\s*({number})((?::log|:int)*)(?:[\s,;\[\]()]+|$)"
    )
    found, at = [], 0
    while at < len(text):
        if not (match := one.match(text, at)):
            raise ValueError(
                f"Cannot read --bounds at {text[at:]!r}. Write LOW:HIGH for each parameter, or "
                "NAME=LOW:HIGH, and add :log or :int where wanted."
            )
        name, low, high, kinds = match.groups()
        found.append((name, Parameter(float(low), float(high), "log" in kinds, "int" in kinds)))
        at = match.end()
    names = {name for name, _ in found}
    if names == {None}:
        return [parameter for _, parameter in found]
    if None in names or len(names) < len(found):
        raise ValueError("In --bounds, give every parameter a name of its own, or name none.")
    return dict(found)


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


def resolve_target(args: argparse.Namespace) -> Target:
    text: str = args.problem
    file, _, function = text.rpartition(":")
    if file.lower().endswith(".py"):
        if not args.bounds:
            raise ValueError("A Python function needs --bounds, such as --bounds -5:5 0:1.")
        bounds = parse_bounds(args.bounds)
        target = Target(f"{Path(file).name}:{function}", _function(Path(file), function), bounds)
    elif args.bounds:
        raise ValueError(
            "--bounds goes with FILE.py:FUNCTION only. Other problems bring their own."
        )
    elif problem := problems.BY_NAME.get(text.lower()):
        target = Target(problem.name, problem, problem.bounds)
    elif text.lower().endswith(".toml"):
        command, named, options = read_problem(Path(text), getattr(args, "noisy", None))
        target = Target(shlex.join(command.arguments), command, named, options)
    else:
        raise ValueError(f"{text!r} is none of h1, h2, h3, FILE.py:FUNCTION or FILE.toml.")
    target.options |= {
        key: value for key in RUN_KEYS if (value := getattr(args, key, None)) is not None
    }
    if "seed" in target.options:
        target.options["rng"] = target.options.pop("seed")
    return target
