"""A run's folder, read without disturbing the run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayes_lookahead.cli.summary import CHECKPOINT, Summary
from bayes_lookahead.reporting.tolerance import tolerance_of
from bayes_lookahead.result import ParetoResult, Result, load, result_in, result_of
from bayes_lookahead.storage import journal
from bayes_lookahead.storage.disk import in_use
from bayes_lookahead.storage.resume import replay

RUN = "run.nc"
REPORT = "report.html"
FRONT = "front.csv"
NOT_REPLAYED = (
    "The checkpoint could not be replayed, so the probabilities use only its evaluations, and not "
    "what its local searches showed."
)


class Saved(NamedTuple):
    result: Result | ParetoResult
    #: "running", "stopped" or "finished".
    state: str
    source: Path
    note: str = ""


def as_data(result: Result | ParetoResult, folder: Path) -> dict[str, Any]:
    """Return what `--json` shows of a run."""
    data = {name: getattr(result, name) for name in ("success", "message", "nfev", "nfail")}
    data |= {"seed": result.settings.seed, "out": str(folder)}
    return data | (_front(result) if isinstance(result, ParetoResult) else _best(result))


def _front(result: ParetoResult) -> dict[str, Any]:
    tolerance = result.settings.tolerances
    return {
        "objectives": result.objectives,
        "front": result.front.to_dict("records"),
        "extent": result.extent if result.has_draws else None,
        "epsilon": result.epsilon(0.9) if result.has_draws else None,
        "tolerance": tolerance,
        "p_within": None if tolerance is None else result.p_within(tolerance),
    }


def _best(result: Result) -> dict[str, Any]:
    names = ("params", "fun", "p_correct", "luckiest")
    tolerance = tolerance_of(result) if result.has_draws else None
    return {name: getattr(result, name) for name in names} | {
        "x": result.x.tolist(),
        "fun_error": result.fun_error,
        "missed_event": result.missed_event,
        "box": result.box.tolist(),
        "minimum_interval": result.minimum_interval(0.9),
        "constr": result.constr.tolist(),
        "maxcv": result.maxcv,
        "constr_error": result.constr_error.tolist(),
        "p_feasible": result.p_feasible,
        "landscape": result.landscape,
        "outputs": result.outputs,
        "objective": result.quantity,
        "tolerance": tolerance,
        "p_within": None if tolerance is None else result.p_within(tolerance),
        "by_option": result.by_option.to_dict("records"),
        "no_effect": result.no_effect,
        **result.observed.details(),
    }


def summarize(result: Result | ParetoResult, folder: Path, state: str | None = None) -> Summary:
    budget = int(result.budget)
    return Summary(state or _state(result), budget, repr(result), as_data(result, folder))


def _if_current(path: Path, history: journal.History) -> Result | ParetoResult | None:
    """Return the saved run if it has just the checkpoint's evaluations, and so keep its figures."""
    try:
        result = load(path)
    except (OSError, ValueError):
        return None
    saved = np.sort(result.tree["evaluations"]["value"].to_numpy())
    told = np.sort([evaluation.value for evaluation in history.past.evaluations])
    same = history.header and result.budget == history.past.budget
    return result if same and np.array_equal(saved, told, equal_nan=True) else None


def open_run(path: Path) -> Saved:
    """Open a run from its folder, its checkpoint or its saved file."""
    if path.is_dir():
        if not ((path / CHECKPOINT).exists() or (path / RUN).exists()):
            raise ValueError(f"{path} holds no run: it has neither {CHECKPOINT} nor {RUN}.")
        path = path / (CHECKPOINT if (path / CHECKPOINT).exists() else RUN)
    if path.name != CHECKPOINT and not journal.is_checkpoint(path):
        saved = load(path)
        return Saved(saved, _state(saved), path)
    notes = []
    try:
        live = in_use(path)
    except OSError as error:  # As in a colleague's folder, or on a read-only disk.
        live = False
        notes.append(f"The run may still be going: its lock cannot be tested ({error.strerror}).")
    history = journal.read_live(path)
    if not (result := _if_current(path.with_name(RUN), history)):
        if history.header is None:
            raise ValueError(f"The run in {path.parent} has not begun.")
        session, replayed = replay(history)
        name = history.header["name"]
        source = history.header.get("source")
        result = result_of(session, name, source=source)
        notes += [] if replayed else [NOT_REPLAYED]
    note = " ".join(notes)
    if live and _state(result) == "stopped":
        message = f"Still running, after {result.nfev:,} of {history.past.budget:,} evaluations."
        result.tree["result"].attrs |= {"message": message, "success": 0}
        return Saved(result_in(result.tree), "running", path, note)
    return Saved(result, _state(result), path, note)


def _state(result: Result | ParetoResult) -> str:
    return "finished" if result.finished else "stopped"
