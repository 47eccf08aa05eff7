"""`bayes-lookahead check`: one evaluation, with each step shown."""

import argparse
import math
import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_lookahead.checks import PENALTY, counted
from bayes_lookahead.cli import readout
from bayes_lookahead.cli.output import FAILED, SUCCESS, duration, show, stdout_to_stderr
from bayes_lookahead.cli.placement import EVALUATIONS, placed
from bayes_lookahead.cli.summary import CHECKPOINT
from bayes_lookahead.cli.targets import resolve_target
from bayes_lookahead.driver.minimize import optimize
from bayes_lookahead.errors import BadValueError, ClusterError, CommandError, ResourceError
from bayes_lookahead.evaluation import workers
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.measurements import check_parameters
from bayes_lookahead.evaluation.remote import error_text
from bayes_lookahead.evaluation.simulator.folders import BEST
from bayes_lookahead.evaluation.simulator.placeholders import fill
from bayes_lookahead.evaluation.values import read_out
from bayes_lookahead.optimizer import Optimizer
from bayes_lookahead.options import Options, SearchOptions
from bayes_lookahead.search.engine.trials import Readout
from bayes_lookahead.search.observed import resolve
from bayes_lookahead.space import Space

#: Of a deck with more lines than this, only those that were filled are shown.
MAX_LINES = 60
#: The seed of a noisy problem's one evaluation.
SEED = 1
#: The budget for which the options are checked, if none is given.
ANY_BUDGET = 1000


class Configured(Optimizer):
    """An optimizer that also takes what a problem file makes of its tables."""

    def __init__(self, bounds: Any, budget: int, options: SearchOptions) -> None:
        self._begin(bounds, budget, options, None)


def _rehearse(fun: Any, bounds: Any, options: dict[str, Any]) -> None:
    """Start the run with no time for an evaluation, so that whatever it refuses is refused."""
    given: dict[str, Any] = options | {"max_time": 1e-9, "progress": False}
    optimize(fun, bounds, given.pop("budget", ANY_BUDGET), Options(**given))


def _point(space: Space) -> np.ndarray:
    """Return the first of `x0`, or else the centre, or else any point that is allowed."""
    centre = space.to_user(space.project(np.full((1, space.dimensions), 0.5)))
    anywhere = space.sample(np.tile(space.whole_domain(), (20, 1)), np.random.default_rng(0))
    points = np.vstack([space.starts, centre, space.to_user(anywhere)])
    return np.asarray(points[space.allows(points).argmax()])


def _deck(text: str, values: dict[str, Any]) -> str:
    lines = text.splitlines()
    rows = [(n, fill(line, values), line) for n, line in enumerate(lines, 1)]
    shown = [row for row in rows if len(rows) <= MAX_LINES or row[1] != row[2]]
    return "\n".join(
        f"{n:6} {'>' if new != old else ' '} {new[:300]}" for n, new, old in shown[:500]
    )


def _steps(command: Command, values: dict[str, Any]) -> list[str]:
    try:
        values = command.placeholders(values)
    except CommandError:  # The evaluation says why.
        return []
    derived = [
        f"derived  {name} = {values[name]!r}, from {f}" for name, f in command.derived.items()
    ]
    templates = command.inputs.templates if command.inputs else {}
    decks = [f"{name}, as filled:\n{_deck(t.text, values)}" for name, t in templates.items()]
    brought = [*command.inputs.copies, *command.inputs.links] if command.inputs else []
    files = [f"files    {', '.join(brought)}"] if brought else []
    return [*derived, *decks, *files, f"command  {shlex.join(command.words(values))}"]


def _forecast(options: dict[str, Any], seconds: float) -> tuple[float, str]:
    if "budget" not in options:
        return math.nan, "Give a budget to see how long the run would take."
    budget = options["budget"]
    pool = options.get("workers", 1)
    count = sum(pool.nthreads().values()) if hasattr(pool, "nthreads") else workers.count(pool)
    total = seconds * math.ceil(budget / count)
    return total, (
        f"The budget of {budget:,} would take about {duration(total)} on "
        f"{counted(count, 'worker')}, if all points take as long."
    )


def _free_folder(parent: Path) -> Path:
    number = 1
    while (folder := parent / f"check-{number}").exists():
        number += 1
    return folder


def _save(
    folder: Path, bounds: Any, params: dict[str, Any], read: Readout, options: SearchOptions
) -> None:
    """Store the evaluation as the checkpoint of a run with a budget of one."""
    keys = "n_constraints", "maximize", "misfit", "objectives", "rescore"
    kept = {key: getattr(options, key) for key in keys}
    with Configured(
        bounds, 1, SearchOptions(x0=params, checkpoint=folder / CHECKPOINT, **kept)
    ) as run:
        run.tell(run.ask(), [read])


def execute(args: argparse.Namespace) -> int:
    """Evaluate one point, show what was run and read, and return the exit code."""
    with stdout_to_stderr():
        target = replace(resolve_target(args), keep_all=False, keep_best=True)
        given = {k: v for k, v in target.options.items() if hasattr(SearchOptions, k)}
        options = SearchOptions(**given)
        space = Space(target.bounds, options.intervals, options.constraints, options.x0)
        check_parameters(space, options.misfit)
        x = _point(space)
        folder = _free_folder(target.folder(args))
        params = space.mapping(x)
        seed = {"seed": SEED} if options.noisy else {}
        lines = [f"point    {space.point_text(x)}"]
        if isinstance(target.fun, Command):
            lines += _steps(target.fun, params | seed)
        with placed(target, folder) as (fun, placing):
            _rehearse(fun, target.bounds, placing)
            settings = resolve(space, placing.get("budget", ANY_BUDGET), options)
            start = time.perf_counter()
            problem = ""
            try:
                outputs = fun(params if space.named else space.public(x), **seed)
                read = read_out(outputs, settings, 0, space, x)
            except (ClusterError, ResourceError):
                raise
            except Exception as error:
                read = Readout(math.nan)
                problem = str(error) if isinstance(error, BadValueError) else error_text(error)
            seconds = time.perf_counter() - start
            total, forecast = _forecast(placing, seconds)
    value = read.value
    limits = read.constr
    if not problem and not all(abs(v) < PENALTY for v in (value, *np.maximum(limits, 0))):
        problem = "The point has failed: a number that was read is NaN, infinite or 1e100 or more."
    reader = target.fun.reader if isinstance(target.fun, Command) else None
    lines += [f"failed   {problem}"] if problem else readout.in_words(reader, read)
    if not problem:
        _save(folder, target.bounds, params, read, options)
        lines += [f"time     {duration(seconds)}. {forecast}", f"saved    {folder}, for --known"]
        if (kept := folder / EVALUATIONS / BEST).exists():
            lines.append(f"folder   {kept}")
    found = settings.objectives.of([read.named])[0].tolist() if settings.objectives else value
    data = {"success": not problem, "message": problem, "params": params, "fun": found}
    data |= {"constr": limits, "seconds": seconds, "budget_seconds": total, "out": str(folder)}
    data["outputs"] = read.named or {}
    show(args, "\n".join(lines), data)
    return FAILED if problem else SUCCESS
