"""`bayes-lookahead run`."""

import argparse
import sys
from pathlib import Path

from bayes_lookahead.checks import counted
from bayes_lookahead.cli.output import (
    FAILED,
    INTERRUPTED,
    SUCCESS,
    refuse_to_overwrite,
    show,
    stdout_to_stderr,
    tell,
)
from bayes_lookahead.cli.placement import EVALUATIONS, placed
from bayes_lookahead.cli.saved import FRONT, REPORT, RUN, summarize
from bayes_lookahead.cli.summary import CHECKPOINT, keep
from bayes_lookahead.cli.targets import Target, resolve_target
from bayes_lookahead.driver.minimize import optimize
from bayes_lookahead.errors import CheckpointError, ObjectiveError, RefusedError
from bayes_lookahead.options import Options
from bayes_lookahead.result import ParetoResult, Result
from bayes_lookahead.storage import journal
from bayes_lookahead.storage.disk import in_use, in_use_error


def _set_aside(folder: Path) -> None:
    paths = [folder / CHECKPOINT, folder / EVALUATIONS, folder / FRONT]
    number = 1
    while any(path.with_suffix(f".{number}{path.suffix}").exists() for path in paths):
        number += 1
    kept = [str(p.rename(p.with_suffix(f".{number}{p.suffix}"))) for p in paths if p.exists()]
    if kept:
        tell(f"Starting anew. The earlier evaluations are in {' and '.join(kept)}.")


def _prepare(folder: Path, args: argparse.Namespace) -> None:
    checkpoint = folder / CHECKPOINT
    if not checkpoint.exists():
        refuse_to_overwrite([folder / name for name in (RUN, REPORT, FRONT, EVALUATIONS)], args)
        _set_aside(folder)
    elif in_use(checkpoint):
        raise in_use_error(checkpoint)
    elif args.overwrite:
        _set_aside(folder)
    elif not journal.read(checkpoint).past.evaluations:
        checkpoint.write_bytes(b"")  # Nothing is lost, and the problem may have been mended since.
    else:
        tell(f"Found {checkpoint}.")


def _optimize(target: Target, folder: Path, args: argparse.Namespace) -> Result | ParetoResult:
    progress = None if sys.stderr.isatty() else "log"
    with placed(target, folder) as (fun, options):
        options |= {"checkpoint": folder / CHECKPOINT, "name": target.name, "progress": progress}
        options |= {"source": target.source(args.words), "same_objective": args.same_objective}
        return optimize(fun, target.bounds, options.pop("budget"), Options(**options))


def _write(result: Result | ParetoResult, folder: Path, diagnostics: bool) -> bool:
    try:
        paths = [result.save(folder / RUN)]
        if isinstance(result, ParetoResult):
            paths.append(result.write_table(result.front, folder / FRONT))
        page = result.report(folder / REPORT, diagnostics=diagnostics)
        tell(f"Wrote {', '.join(map(str, paths))} and {page}.")
    except OSError as error:
        tell(f"error: Cannot write {error.filename}: {error.strerror}. Run the command again.")
        return False
    return True


def execute(args: argparse.Namespace) -> int:
    """Start or resume the run, write its files, and return the exit code."""
    code = SUCCESS
    stopped = ""
    with stdout_to_stderr():
        target = resolve_target(args)
        if "budget" not in target.options:
            raise ValueError("Say how many evaluations may be made, such as --budget 500.")
        folder = target.folder(args)
        _prepare(folder, args)
        try:
            result = _optimize(target, folder, args)
        except (ObjectiveError, CheckpointError, KeyboardInterrupt) as error:
            partial: Result | ParetoResult | None = getattr(error, "result", None)
            if partial is None:
                raise
            result = partial
            stopped = str(error) or "Interrupted."
            code = INTERRUPTED if isinstance(error, KeyboardInterrupt) else FAILED
            kept = counted(result.nfev, "evaluation is", "evaluations are")
            refused = isinstance(error, RefusedError)
            then = "Pass --overwrite to start anew" if refused else "The same command resumes"
            tell(f"error: {stopped}\n{kept} kept in {folder}. {then}.")
            if type(error) is ObjectiveError:
                tell(
                    "With --on-error fail, such a point counts as failed and the run goes on. "
                    "--retries N tries it again first."
                )
    ending = {"success": False, "message": stopped} if stopped else {}
    keep(folder, summary := summarize(result, folder))
    show(args, summary.text, summary.data | ending)
    written = _write(result, folder, not (args.no_diagnostics or stopped))
    return code or (SUCCESS if result.success and written else FAILED)
