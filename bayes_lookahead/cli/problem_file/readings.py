"""What a problem file reads or computes after each evaluation, and its constraints."""

import re
import zlib
from pathlib import Path
from typing import Any

from scipy.optimize import LinearConstraint, NonlinearConstraint

from bayes_lookahead import checks
from bayes_lookahead.cli.problem_file import curves, domain, names
from bayes_lookahead.cli.problem_file.domain import LIMIT_KEYS
from bayes_lookahead.cli.problem_file.syntax import KEYS, table
from bayes_lookahead.evaluation.limits import limits_on
from bayes_lookahead.evaluation.simulator import patterns
from bayes_lookahead.evaluation.simulator.outputs import Source
from bayes_lookahead.evaluation.simulator.reader import Limit, Reader
from bayes_lookahead.formulas import Formula, Range, comparisons
from bayes_lookahead.search.engine.objectives import DIRECTIONS, Objectives

SOURCE_KEYS = ("file", "pattern", "decimal")
CONSTRAINT_KEYS = (*SOURCE_KEYS, *LIMIT_KEYS, "coefficients", "formula", "name")

type Cheap = LinearConstraint | NonlinearConstraint


def _source(found: dict[str, Any], label: str) -> Source:
    file = found.get("file")
    text = found.get("pattern")
    decimal = found.get("decimal", ".")
    if not all(value is None or (isinstance(value, str) and value) for value in (file, text)):
        raise ValueError(f"the file and the pattern of {label} must each be text in quotes.")
    if decimal not in (".", ","):
        raise ValueError(f'the decimal of {label} must be "." or ",".')
    try:
        pattern = re.compile(text, re.MULTILINE) if text else None
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"the pattern of {label}, '{text}', cannot be read: {error}.") from None
    if pattern and pattern.groups != 1:
        raise ValueError(
            f"the pattern of {label}, '{text}', needs one group, around the number, as in "
            f"'LOSS =\\s*(\\S+)'. It has {pattern.groups}; (?:...) groups without counting."
        )
    return Source(file, pattern, decimal)


def read_outputs(given: Any) -> dict[str, Source]:
    if not isinstance(given, dict):
        raise ValueError("outputs must be a table, under [outputs].")
    labels = {name: f"the output {name}" for name in given}
    return {n: _source(table(given[n], SOURCE_KEYS, f" in {labels[n]}"), labels[n]) for n in given}


def read_objectives(given: Any) -> Objectives:
    """Return the table `objectives`. A key that is an option has slipped below its heading."""
    if not isinstance(given, dict):
        raise ValueError(
            'objectives must be a table, as in objectives = { mass = "min", range = "max" }.'
        )
    ways = {name: str(way).strip().lower() for name, way in given.items()}
    for name, way in ways.items():
        if name in KEYS and way not in DIRECTIONS:
            raise ValueError(f"{name} stands under [objectives]. Move it to the top.")
    if len(given) < 2:
        raise ValueError('objectives needs two or more. For one, write objective = "...".')
    return Objectives.checked(ways)


def _comparisons(one: dict[str, Any], label: str, scope: names.Scope) -> list[dict[str, Any]]:
    """Return a constraint's formulas, each with its limits: `1 <= a <= b` gives two."""
    found = comparisons(str(one["formula"]), scope.formula, scope.known, label)
    if bool(found) == bool(one.keys() & set(LIMIT_KEYS)):
        raise ValueError(
            f'{label} needs either a comparison, as in "a * b <= 10", or low, high or equals.'
        )
    if not found:
        return [one | {"formula": scope.formula(one["formula"], label)}]
    return [{"formula": c.formula, c.key: c.limit, "strict": c.strict} for c in found]


def _name(source: Source | Formula, given: Any, taken: dict[str, Any]) -> str:
    """Return what a constraint's number is called: as given, or by its pattern's words or file."""
    if given is not None and not (isinstance(given, str) and given.strip()):
        raise ValueError(f"a constraint's name must be text in quotes, not {given!r}.")
    if isinstance(source, Formula):
        return given or str(source)
    if given and taken.get(given, source) != source:
        raise ValueError(f"the name {given} has two meanings. Rename one.")
    words = patterns.label(source.pattern) if source.pattern else ""
    name = given or words or Path(source.file or "output").stem
    taken[name] = source if taken.get(name, source) == source else None
    return name


def _told_apart(limit: Limit, taken: dict[str, Any]) -> Limit:
    """Add a mark of its source to a name that several things share. A count could change."""
    if isinstance(limit.source, Formula) or taken[limit.name] is not None:
        return limit
    return limit._replace(name=f"{limit.name} {zlib.crc32(str(limit.source).encode()) % 4096:03x}")


def read_constraints(given: Any, scope: names.Scope) -> tuple[list[Cheap], list[Limit]]:
    """Return those that the parameters alone decide, and those that need an evaluation."""
    cheap: list[Cheap] = []
    limits: list[Limit] = []
    taken = dict.fromkeys(["seed", *scope.known]) | scope.outputs
    for k, item in enumerate(given if isinstance(given, list) else [given], 1):
        label = f"constraint {k}"
        item = {"formula": item} if isinstance(item, str) else item
        if not isinstance(item, dict):
            raise ValueError("each constraint must be a table, under [[constraints]].")
        found = table(item, CONSTRAINT_KEYS, f" in {label}")
        if "coefficients" in found:
            cheap.append(domain.linear(item, label, scope.bounds))
            continue
        if ("formula" in found) == bool(found.keys() & {"file", "pattern"}):
            raise ValueError(
                f"{label} needs coefficients, or a formula, or a pattern or a file to read it from."
            )
        for one in _comparisons(found, label, scope) if "formula" in found else [found]:
            source = one.get("formula") or _source(one, label)
            allowed = Range(*domain.limits(one, label), one.get("strict", False))
            if "formula" in one and not scope.outputs.keys() & set(one["formula"].names):
                cheap.append(scope.cheap(one["formula"], allowed))
                continue
            if "equals" in one:
                raise ValueError(
                    f"{label} cannot be an equality, since it uses the command's output. "
                    "Give it a low and a high."
                )
            if not one.keys() & set(LIMIT_KEYS):
                allowed = allowed._replace(high=0.0)
            limits += limits_on(source, allowed, _name(source, found.get("name"), taken))
    return cheap, [_told_apart(limit, taken) for limit in limits]


def read_reader(
    data: dict[str, Any], limits: list[Limit], scope: names.Scope, home: Path
) -> Reader:
    """Return how the value is got: from `result`, `objective`, `[objectives]` or `[[data]]`."""
    given = [key for key in ("result", "objective", "objectives", "data") if key in data]
    if len(given) > 1:
        raise ValueError(
            f"{given[0]} and {given[1]} both say what to optimize, so keep one. Whatever else is "
            "to be read can be named under [outputs]."
        )
    count = checks.whole("n_constraints", data.get("n_constraints", 0), 0, checks.MAX_CONSTRAINTS)
    result = _source(table(data.get("result", {}), SOURCE_KEYS, " in result"), "result")
    on_last_line = given in ([], ["result"]) and not result.pattern
    all_on_last_line = on_last_line and not limits
    if count and count != len(limits) and not all_on_last_line:
        raise ValueError(
            f"n_constraints is {count}, but {len(limits)} are read. Leave it out, and give each "
            "constraint a [[constraints]] table with its pattern."
        )
    if "data" in data:
        misfit, found = curves.read_data(data, home)
        return Reader(misfit, tuple(limits), 0, scope.outputs, found)
    for key in data.keys() & {"loss", "f_scale", "likelihood", "scatter"}:
        raise ValueError(f"{key} belongs to a fit, and needs a [[data]] table.")
    if several := tuple(scope.formula(one, "an objective") for one in data.get("objectives", ())):
        return Reader(several[0], tuple(limits), 0, scope.outputs, objectives=several)
    value = scope.formula(data["objective"], "objective") if "objective" in data else result
    return Reader(value, tuple(limits), 0 if limits else count, scope.outputs)
