"""`problem.toml`: parameters, an external command, and options of the run."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.cli.problem_file import domain, files, formats, readings, syntax, words
from bayes_lookahead.cli.problem_file.names import Scope
from bayes_lookahead.decoding import read_text
from bayes_lookahead.evaluation import workers
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.placeholders import (
    BRACED,
    Template,
    Use,
    unfilled_formula,
    uses,
)
from bayes_lookahead.formulas import Formula
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.options import FLAGS, SearchOptions
from bayes_lookahead.search.observed.front.settings import check_for_a_front
from bayes_lookahead.space import Choice
from bayes_lookahead.space.cube import Cube

#: Each version only adds keys, so all are read alike.
VERSION = 7
MAX_BYTES = 2**20


def _uses(arguments: list[str], templates: dict[str, Template], names: list[str]) -> list[Use]:
    """Return every placeholder of the command and the templates, and warn of near misses."""
    found = [use._replace(in_a_file=False) for word in arguments for use in uses(word, names)]
    for target, template in templates.items():
        try:
            found += uses(template.text, names)
        except ValueError as error:
            raise ValueError(f"in the template for {target}, {error}") from None
        loose = {name.lower() for name in names}
        for name in {match[1] for match in BRACED.finditer(template.text)} - set(names):
            if name.lower() in loose:
                warnings.warn(f"{{{name}}} in {target} is not filled: mind its case.", stacklevel=1)
    for place, text in [
        ("the command", " ".join(arguments)),
        *((k, t.text) for k, t in templates.items()),
    ]:
        if formula := unfilled_formula(text, names):
            warnings.warn(
                f"{formula} in {place} reaches the program as it is. To compute it, name it under "
                "[derived], and put that name in braces.",
                stacklevel=1,
            )
    return found


def _refuse_unused(data: dict[str, Any], names: list[str], used: set[str]) -> None:
    mode = data.get("input", "arguments" if used or "templates" in data else "json")
    if checks.choice("input", str(mode).lower(), ("arguments", "json")) == "arguments":
        for name in sorted(set(names) - used):
            where = "the command and its templates never get" if "templates" in data else ""
            raise ValueError(
                f'{where or "the command never gets"} {{{name}}}. Add it, or set input = "json". '
                "A formula in braces is not filled: name it under [derived]."
            )


def _refuse_unwritable(templates: dict[str, Template], bounds: domain.Bounds) -> None:
    for target, template in templates.items():
        for name in {use.name for use in uses(template.text, bounds)}:
            choice = bounds[name]
            for option in choice.options if isinstance(choice, Choice) else ():
                try:
                    str(option).encode(template.encoding)
                except UnicodeEncodeError:
                    raise ValueError(
                        f"the template for {target} is in {template.encoding}, which cannot hold "
                        f"the option {option!r}. Save it as UTF-8."
                    ) from None


def _wants_folders(data: dict[str, Any], reads_files: bool) -> bool:
    """Return whether each evaluation gets a folder, as workers that read one result file must."""
    needs = [key for key in ("templates", "copy", "link", "keep_all", "scheduler") if data.get(key)]
    if reads_files and workers.count(data.get("workers", 1)) > 1:
        needs.append("a result file with several workers")
    if needs and data.get("folders") is False:
        raise ValueError(f"{needs[0]} needs a folder for each evaluation: remove folders = false.")
    return bool(needs or data.get("folders"))


def _problem(data: dict[str, Any], home: Path) -> tuple[Command, domain.Bounds, dict[str, Any]]:
    """Check the parsed file, and return its command, its bounds and its options."""
    bounds = domain.read_bounds(data["parameters"])
    if "objectives" in data:
        data = data | {"objectives": readings.read_objectives(data["objectives"])}
        check_for_a_front(SearchOptions(noisy=data.get("noisy", False)))
    seed = ["seed"] if data.get("noisy") else []
    if bounds.keys() & seed:
        raise ValueError("a noisy problem cannot have a parameter named seed.")
    scope = Scope(bounds, data.get("derived", {}), readings.read_outputs(data.get("outputs", {})))
    cheap, limits = readings.read_constraints(data.get("constraints", []), scope)
    reader = readings.read_reader(data, limits, scope, home)
    inputs = None
    names = [*bounds, *scope.derived, *seed]
    arguments = words.split(data["command"])
    templates = files.read_templates(data.get("templates", {}), home)
    # On a cluster, only a program in the problem's folder is sent along.
    sent = os.path.dirname(arguments[0]) and not os.path.isabs(arguments[0])
    if os.path.normpath(arguments[0]) not in templates and (sent or not data.get("scheduler")):
        words.find_program(arguments[0], home)
    words.refuse_slips(arguments, names)
    found = _uses(arguments, templates, names)
    formulas = [one for one in (reader.value, *reader.objectives) if isinstance(one, Formula)]
    computed = scope.reached(name for one in formulas for name in one.names)
    unused = [name for name in names if name not in (*scope.derived, *computed)]
    _refuse_unused(data, unused, scope.reached(use.name for use in found))
    _refuse_unwritable(templates, bounds)
    scripts = [t.text for name, t in templates.items() if words.is_script(name, t.text, arguments)]
    words.keep_text_from_shells(arguments, scripts, bounds)
    by_name = {name: [use for use in found if use.name == name] for name in names}
    bounds = {name: formats.as_printed(name, p, by_name[name]) for name, p in bounds.items()}
    formats.check_seed([use for use in found if use.name in seed])
    formats.check_derived([use for use in found if use.name in scope.derived], scope)

    if _wants_folders(data, bool(reader.files)):
        inputs = files.read_inputs(data, home, arguments, templates, reader)
        if arguments[0].startswith(".."):
            arguments = [str(home / arguments[0]), *arguments[1:]]
    timeout = checks.seconds("timeout", data.get("timeout"))
    stand_ins = Cube(bounds).stand_ins if any(p.when for p in bounds.values()) else {}
    command = Command(arguments, home, timeout, reader, inputs, scope.derived, stand_ins=stand_ins)

    options = {key: data[key] for key in (*syntax.RUN_KEYS, "keep_all") if key in data}
    options = {k: v.lower() if isinstance(v, str) else v for k, v in options.items()}
    options.pop("timeout", None)
    if reader.limits:
        options["n_constraints"] = len(reader.limits)
    if cheap:
        options["constraints"] = cheap
    if isinstance(reader.value, Misfit):
        options["misfit"] = reader.value
    if reader.named or reader.objectives:
        options["rescore"] = command.rescore
    if "title" in data:
        [options["title"]] = syntax.texts("title", [data["title"]])
    if "known" in data:
        options["known"] = [
            home / os.path.expanduser(n) for n in syntax.texts("known", data["known"])
        ]
    return (
        command,
        bounds,
        options | {key: data[key] for key in ("x0", "objectives") if key in data},
    )


def read_problem(
    path: Path, flags: Mapping[str, Any] | None = None
) -> tuple[Command, domain.Bounds, dict[str, Any]]:
    """Return the objective, its bounds and the options by their keys.

    `flags` override the file's.
    """
    try:
        data = syntax.parse(read_text(path, MAX_BYTES, errors="strict"))
        if str(version := data.get("version", VERSION)) not in map(str, range(1, VERSION + 1)):
            raise ValueError(f"it has version {version!r}, and this release reads up to {VERSION}.")
        if "command" not in data or not isinstance(data.get("parameters"), dict):
            raise ValueError("it needs a command, and then a [parameters] table.")
        switches = [name for name, flag in FLAGS.items() if flag.kind is bool]
        for key in data.keys() & {*switches, "folders", "keep_all"}:
            syntax.truth(key, data[key])
        return _problem(data | dict(flags or {}), path.resolve().parent)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}: line {line} is not in UTF-8. Save the file as UTF-8.") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None
