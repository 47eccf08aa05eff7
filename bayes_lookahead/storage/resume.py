"""Start a session from a checkpoint, if that belongs to the same run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_lookahead.checks import printable
from bayes_lookahead.errors import CheckpointError
from bayes_lookahead.options import SearchOptions
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.observed import point_search, resolve
from bayes_lookahead.search.past import Past
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space, constraints
from bayes_lookahead.space.parameters import in_words
from bayes_lookahead.storage.journal import History, Journal, fingerprint, header_of
from bayes_lookahead.storage.upgrade import upgraded_settings
from bayes_lookahead.version import __version__

#: Options whose defaults depend on chance, the workers or the budget. Left out, they are adopted.
ADOPTED = {
    "rng": "seed",
    "batch_size": "batch_size",
    "n_initial": "n_initial",
    "replications": "replications",
}


def resume(
    journal: Journal, space: Space, budget: int, options: SearchOptions, workers: int, known: Known
) -> Session:
    """Return the session of a checkpoint, or begin one if the file is new.

    A checkpoint of another problem, or of other settings, is refused with the difference.
    """
    history = journal.history
    name = printable(str(options.name))
    if history.header is None:
        settings = resolve(space, budget, options, workers)
        journal.begin(header_of(space, settings, known, budget, name, options.source))
        return Session(space, settings, known, Past([budget]))

    def refuse(reason: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {journal.path} belongs to another run: {reason}. Repeat the original "
            "call to resume it. To reuse its points in a new run, pass it as known, with another "
            "path as the checkpoint."
        )

    header = history.header
    planned = history.past.budgets[-1]
    _compare_spaces(header, space, refuse)
    _compare_objectives(header["settings"].get("objectives"), options.objectives, refuse)
    _compare_formulas(header.get("source") or {}, options.source or {}, refuse)
    if budget < (made := len(history.past.evaluations)):
        raise CheckpointError(
            f"The checkpoint {journal.path} holds {made:,} evaluations, more than the budget of "
            f"{budget:,}. Give a budget of at least that many."
        )
    for option, key in ADOPTED.items():
        if getattr(options, option) is None and (key != "replications" or options.noisy):
            options = replace(options, **{option: header["settings"][key]})
    settings = resolve(space, max(budget, planned), options, workers)
    _compare_data(header.get("data"), settings.data(), refuse)
    stored = upgraded_settings(history, settings, space.dimensions)
    was = {**stored.describe(), "name": header["name"]}
    now = {**settings.describe(), "name": name}
    changed = [
        f"{key} was {was.get(key)!r} and is now {now.get(key)!r}"
        for key in was | now
        if was.get(key) != now.get(key)
    ]
    if changed:
        raise refuse("; ".join(changed))
    earlier = history.known(space, settings)
    if len(known.x) and known.distinct != earlier.distinct:
        raise refuse(f"it began with other known points, {len(earlier.x):,} in all")

    def note(record: dict[str, Any]) -> None:
        journal.write(record)
        history.take(record)

    if budget > planned:
        point_search(settings).suited(settings, space, budget - planned)
        note({"budget": budget})
    elif budget != history.past.budget:
        note({"limit": budget})
    session = Session(space, settings, earlier, history.past)
    if session.diverged:
        note({"restart": __version__})
        session = Session(space, settings, earlier, history.past)
    return session


def replay(history: History) -> tuple[Session, bool]:
    """Return the run in a checkpoint as far as it has got, and whether it could be replayed.

    Without their functions, a run with nonlinear constraints cannot be. Its points are then kept,
    and the evidence of its searches is not.
    """
    assert history.header
    described = history.header["space"]
    settings = history.settings()
    linear = [constraints.restore(c) for c in described.get("constraints", []) if "matrix" in c]
    space = Space.restore(described, linear)
    session = Session.keeping(space, settings, history.known(space, settings), history.past)
    return session, len(session.log) == len(history.past.replay)


def _compare_objectives(was: Any, now: Any, refuse: Callable[[str], Exception]) -> None:
    """Refuse a front of other objectives, or of the same in another order."""
    if list((was or {}).items()) != list((now or {}).items()):
        raise refuse(f"its objectives are {was}, in that order" if was else "it has one objective")


def _compare_formulas(
    was: dict[str, Any], now: dict[str, Any], refuse: Callable[[str], Exception]
) -> None:
    """Refuse other formulas of named outputs, given each run's source."""
    old, new = (source.get("formulas", {}).get("objective") for source in (was, now))
    if old != new:
        raise refuse(f"objective was {old!r} and is now {new!r}")
    if old and was["limits"] != now["limits"]:
        raise refuse(f"its constraints are {was['formulas']['constraints']}")


def _compare_data(was: Any, now: Any, refuse: Callable[[str], Exception]) -> None:
    """Refuse a fit to other measurements. Labels, and what they are plotted against, may change."""
    if bool(was) != bool(now):
        raise refuse("it is a least-squares fit" if was else "it is no least-squares fit")
    keys = "observed", "sigma", "correlation", "loss", "f_scale", "likelihood", "scatter"
    for key in keys if was else ():
        if was.get(key) != now.get(key):
            raise refuse(f"{key} has changed")


def _compare_spaces(header: dict[str, Any], now: Space, refuse: Callable[[str], Exception]) -> None:
    """Refuse other parameters, intervals, starting points or constraints."""
    was = Space.restore(header["space"])
    if was.names != now.names:
        raise refuse(f"its parameters are {', '.join(was.names)}, not {', '.join(now.names)}")
    for name, old in was.parameters.items():
        if in_words(old) != in_words(now.parameters[name]) or old != now.parameters[name]:
            raise refuse(f"{name} was {in_words(old)}, and is now {in_words(now.parameters[name])}")
    if was.intervals != now.intervals:
        raise refuse(f"intervals was {was.intervals} and is now {now.intervals}")
    if not np.array_equal(was.starts, now.starts):
        raise refuse("it began with another x0" if len(was.starts) else "it began without x0")
    marks = np.array(header.get("fingerprint", []), dtype=float)
    alike = was.constraints == now.constraints
    if not (alike and np.allclose(marks, fingerprint(now), 1e-9, 0, equal_nan=True)):
        raise refuse("it has other constraints" if was.constraints else "it has no constraints")
