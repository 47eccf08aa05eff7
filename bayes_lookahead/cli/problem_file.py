"""`problem.toml`: parameters, an external command, and options of the run."""

import math
import os
import re
import shlex
import shutil
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.evaluation.command import PLACEHOLDER, Command
from bayes_lookahead.space import Parameter
from bayes_lookahead.storage.text import read_text

VERSION = 1
MAX_BYTES = 2**20
RUN_KEYS = (
    *("budget", "seed", "workers", "maximize", "noisy", "replications", "confidence", "on_error"),
    *("intervals", "refine", "n_initial", "batch_size", "strategy", "inference", "sampler", "tail"),
)
KEYS = ("version", "command", "input", "timeout", "parameters", *RUN_KEYS)
PARAMETER_KEYS = ("low", "high", "log", "integer")


def _known(table: dict[str, Any], keys: Collection[str], where: str) -> dict[str, Any]:
    """The table with its keys in lower case."""
    clean: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in keys:
            meant = {
                "min": "low",
                "max": "high",
                "lower": "low",
                "upper": "high",
                "bounds": "parameters",
            }
            hint = (
                checks.suggestion(meant.get(name, name), keys)
                or f" The keys are {', '.join(keys)}."
            )
            if name in KEYS:
                hint = " Move it to the top, above [parameters]."
            raise ValueError(f"unknown key {key!r}{where}.{hint}")
        if name in clean:
            raise ValueError(f"the key {name!r} is given twice{where}.")
        clean[name] = value
    return clean


def _parameter(name: str, given: Any) -> Parameter:
    if isinstance(given, list) and len(given) == 2:
        return Parameter(*given)
    if isinstance(given, list) and len(given) > 2:
        raise ValueError(
            f"{name} has {len(given)} numbers in place of [low, high]. Use decimal points."
        )
    if not isinstance(given, dict):
        hint = " If it is an option, move it above [parameters]."
        hint += "" if name in KEYS else checks.suggestion(name, KEYS)
        raise ValueError(
            f"the parameter {name} must be [low, high] or a table, not {given!r}.{hint}"
        )
    table = _known(given, PARAMETER_KEYS, f" in the parameter {name}")
    if not {"low", "high"} <= table.keys():
        raise ValueError(f"the parameter {name} needs both low and high.")
    return Parameter(**table)


def _arguments(data: dict[str, Any], names: list[str], folder: Path) -> list[str]:
    arguments = data["command"]
    if isinstance(arguments, str):
        arguments = shlex.split(arguments, posix=os.name != "nt")
    if not (
        isinstance(arguments, list) and arguments and all(isinstance(a, str) for a in arguments)
    ):
        raise ValueError('command must be a list of quoted words, such as ["./sim", "{rate}"].')
    program = arguments[0]
    if not shutil.which(folder / program if os.path.dirname(program) else program):
        hint = f" Write ./{program}." if shutil.which(folder / program) else ""
        raise ValueError(f"the program {program!r} was not found, or is not executable.{hint}")
    used = {name for argument in arguments for name in PLACEHOLDER.findall(argument)}
    for name in sorted(used - set(names)):
        hint = " It needs noisy = true." if name == "seed" else checks.suggestion(name, names)
        raise ValueError(f"the command uses {{{name}}}, which is not a parameter.{hint}")
    mode = str(data.get("input", "arguments" if used else "json")).lower()
    if checks.choice("input", mode, ("arguments", "json")) == "arguments":
        for name in sorted(set(names) - used):
            raise ValueError(f'the command never gets {{{name}}}. Add it, or set input = "json".')
    return arguments


def _parse(text: str) -> dict[str, Any]:
    try:
        return _known(tomllib.loads(text), KEYS, "")
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip()[:80] if at else ""
        hints = (
            (r"\d,\d", "Write numbers with a decimal point."),
            ("[“”‘’]", "Use straight quotes."),
            (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
            (r"\\", "Put paths with backslashes in single quotes."),
            ("\u00a0", "It has a non-breaking space."),
            ("^```", "Delete the code fences."),
            (r"^[^=\[]+$", "Start a title or a comment with #."),
        )
        hint = next((f" {advice}" for pattern, advice in hints if re.search(pattern, line)), "")
        raise ValueError(f"{error}: {line!r}.{hint}") from None
    except RecursionError:
        raise ValueError("its lists are nested too deeply.") from None


def read_problem(
    path: Path, noisy: bool | None
) -> tuple[Command, dict[str, Parameter], dict[str, Any]]:
    """The objective, its bounds and the file's options. `noisy`, if given, overrides the file."""
    text = read_text(path, MAX_BYTES, lenient=False)
    try:
        data = _parse(text)
        if data.get("version", VERSION) not in (VERSION, str(VERSION)):
            raise ValueError(
                f"it has version {data['version']!r}, and this release reads {VERSION}."
            )
        if "command" not in data or not isinstance(data.get("parameters"), dict):
            raise ValueError("it needs a command, and then a [parameters] table.")
        bounds = {name: _parameter(name, given) for name, given in data["parameters"].items()}
        noisy = data.get("noisy", False) if noisy is None else noisy
        if noisy and "seed" in bounds:
            raise ValueError("a noisy problem cannot have a parameter named seed.")
        timeout = data.get("timeout")
        if timeout is not None and not (type(timeout) in (int, float) and 0 < timeout < math.inf):
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        folder = path.resolve().parent
        command = Command(
            _arguments(data, [*bounds, *["seed"] * bool(noisy)], folder), folder, timeout
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    options = {key: data[key] for key in RUN_KEYS if key in data}
    return command, bounds, {k: v.lower() if isinstance(v, str) else v for k, v in options.items()}
