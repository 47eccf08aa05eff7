"""Where a target's evaluations run: here or on a cluster, in one folder or each in its own."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.cli.output import tell
from bayes_lookahead.cli.targets import Target
from bayes_lookahead.errors import ChangedObjectiveError, ClusterError
from bayes_lookahead.evaluation import resources, workers
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.simulator.folders import Folders, Runner, Wanted

EVALUATIONS = "evaluations"
#: Seconds to wait for a scheduler's answer.
CONNECT = 15


@contextlib.contextmanager
def _client(address: str, max_time: float | None) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install bayes-lookahead[dask].") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(address, timeout=CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            tell(f"Waiting for the first worker to join {address}.")
            try:
                client.wait_for_workers(1, max_time)
            except TimeoutError:
                raise ClusterError(f"No worker joined {address} within max_time.") from None
            except Exception as error:
                raise ClusterError(f"The scheduler at {address} was lost: {error}") from None
        yield client


def _refuse_nesting(command: Command, out: Path) -> None:
    for source in command.inputs.copies.values() if command.inputs else ():
        if out.resolve().is_relative_to((command.folder / source).resolve()):
            raise ValueError(f"{out} lies within {source}, which is copied. Choose another --out.")


@contextlib.contextmanager
def placed(target: Target, out: Path) -> Iterator[tuple[Callable[..., Any], dict[str, Any]]]:
    """Yield the objective and the options for `minimize`. Commands end when the block does."""
    options = dict(target.options)
    command = target.fun
    with contextlib.ExitStack() as stack:
        address = target.scheduler
        max_time = checks.seconds("max_time", options.get("max_time"))
        client = stack.enter_context(_client(address, max_time)) if address else None
        count = workers.count(options.get("workers", 1))
        if client and options.get("workers", -1) == -1:
            count = min(sum(client.nthreads().values()) or 1, workers.MAX_WORKERS)
        if not isinstance(command, Command):
            yield command, options | {"workers": client} if client else options
            return
        _refuse_nesting(command, out)
        runner: Runner = lambda place, values, _: command.run_in(place, values)  # noqa: E731
        if client:
            from bayes_lookahead.evaluation.staging import Staged

            staged = Staged(client, command, count, max_time)
            runner = staged
        else:
            count = resources.affordable(count, resources.FOR_COMMAND)
        options["workers"] = stack.enter_context(ThreadPoolExecutor(count)) if count > 1 else 1
        stack.callback(staged.close if client else command.close)
        if command.inputs is None:
            yield command, options
            return
        wanted = Wanted(-1.0 if options.get("maximize") else 1.0, target.keep_all)
        if not target.keep_best:
            wanted = wanted._replace(best=(-math.inf, -math.inf))
        folders = Folders(command, runner, out.absolute() / EVALUATIONS, wanted)
        stack.push(lambda kind, *_: folders.close(refused=kind is ChangedObjectiveError))
        yield folders, options
