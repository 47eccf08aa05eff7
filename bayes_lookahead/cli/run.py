"""`bayes-lookahead run`."""

import argparse
import contextlib
import re
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bayes_lookahead.cli.main import FAILED, INTERRUPTED, SUCCESS
from bayes_lookahead.cli.output import refuse_to_overwrite, show, stdout_to_stderr, tell
from bayes_lookahead.cli.targets import Target, resolve_target
from bayes_lookahead.driver import minimize
from bayes_lookahead.errors import CheckpointError, ObjectiveError
from bayes_lookahead.evaluation import workers
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.result import Result
from bayes_lookahead.storage.journal import Journal

CHECKPOINT, RUN, REPORT = "checkpoint.jsonl", "run.nc", "report.html"


def _default_folder(args: argparse.Namespace, target: Target) -> Path:
    """The same for the same call, whatever its budget and workers."""
    kept = sorted(
        (k, v) for k, v in target.options.items() if k not in ("budget", "workers", "on_error")
    )
    digest = zlib.crc32(repr((target.name, target.bounds, kept)).encode())
    return Path("runs") / f"{re.sub(r'\W+', '-', Path(args.problem).name)}-{digest:08x}"


def _prepare(folder: Path, args: argparse.Namespace) -> None:
    checkpoint = folder / CHECKPOINT
    if not checkpoint.exists():
        refuse_to_overwrite([folder / RUN, folder / REPORT], args)
    elif args.overwrite:
        with contextlib.closing(Journal(checkpoint)):  # Not while another run is using it.
            number = 1
            while (kept := checkpoint.with_suffix(f".{number}.jsonl")).exists():
                number += 1
            checkpoint.rename(kept)
        tell(f"Starting anew. The earlier evaluations are in {kept}.")
    else:
        tell(f"Found {checkpoint}. If the objective has changed, start anew with --overwrite.")


def _optimize(target: Target, folder: Path) -> Result:
    options = dict(target.options)
    with contextlib.ExitStack() as stack:
        if isinstance(target.fun, Command):
            if (count := workers.count(options.get("workers", 1))) > 1:
                options["workers"] = stack.enter_context(ThreadPoolExecutor(count))
            stack.callback(target.fun.close)
        return minimize(
            target.fun, target.bounds, checkpoint=folder / CHECKPOINT, name=target.name, **options
        )


def _data(result: Result) -> dict[str, Any]:
    names = ("success", "message", "params", "fun", "nfev", "nfail", "p_correct", "luckiest")
    return {name: getattr(result, name) for name in names} | {
        "x": result.x.tolist(),
        "box": result.box.tolist(),
        "minimum_interval": result.minimum_interval(0.9),
        "seed": result._settings.seed,
    }


def execute(args: argparse.Namespace) -> int:
    code, stopped = SUCCESS, ""
    with stdout_to_stderr():
        target = resolve_target(args)
        if "budget" not in target.options:
            raise ValueError("Say how many evaluations may be made, such as --budget 500.")
        folder = Path(args.out) if args.out else _default_folder(args, target)
        _prepare(folder, args)
        try:
            result = _optimize(target, folder)
        except (ObjectiveError, CheckpointError, KeyboardInterrupt) as error:
            partial: Result | None = getattr(error, "result", None)
            if partial is None:
                raise
            result, stopped = partial, str(error) or "Interrupted."
            code = INTERRUPTED if isinstance(error, KeyboardInterrupt) else FAILED
            tell(
                f"error: {stopped}\n{result.nfev:,} evaluations are kept in {folder}. The same "
                "command resumes."
            )
            if type(error) is ObjectiveError:
                tell("With --on-error fail, such a point counts as failed and the run goes on.")
    data = (
        _data(result)
        | {"out": str(folder)}
        | ({"success": False, "message": stopped} if stopped else {})
    )
    show(args, repr(result), data)
    diagnostics = not (args.no_diagnostics or stopped)
    try:
        result.save(folder / RUN)
        if diagnostics:
            tell("Checking the fits with NUTS for the report (--no-diagnostics skips this).")
        tell(f"Wrote {folder / RUN} and {result.report(folder / REPORT, diagnostics=diagnostics)}.")
    except OSError as error:
        tell(
            f"error: Cannot write {error.filename}: {error.strerror}. The same command tries again."
        )
        return code or FAILED
    return code or (SUCCESS if result.success else FAILED)
