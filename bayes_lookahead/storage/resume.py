"""Start a session from a checkpoint, if that belongs to the same run."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from bayes_lookahead import __version__
from bayes_lookahead.errors import CheckpointError
from bayes_lookahead.search.engine.settings import check_extension, for_uniform_values, resolve
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space
from bayes_lookahead.space.parameters import in_words
from bayes_lookahead.storage.journal import Journal, plain

#: Options whose defaults depend on chance, the workers or the budget. Left out, they are adopted.
ADOPTED = {
    "rng": "seed",
    "batch_size": "batch_size",
    "n_initial": "n_initial",
    "replications": "replications",
}
#: Nonlinear constraints are known again by their values at this many fixed points.
FINGERPRINT = 8


def _fingerprint(space: Space) -> np.ndarray:
    return space.region.probed[:FINGERPRINT] if space.region else np.empty(0)


def resume(
    journal: Journal, space: Space, budget: int, name: str, options: dict[str, Any], known: Known
) -> Session:
    history = journal.history
    if history.header is None:
        settings = resolve(space.dimensions, budget, **options)
        described = {"name": name, "space": space.describe(), "settings": settings.describe()}
        arrays = {"known": np.hstack(known), "fingerprint": _fingerprint(space)}
        journal.begin(
            {"release": __version__, "budget": budget, **described}
            | {key: plain(array.tolist()) for key, array in arrays.items() if array.size}
        )
        return Session(space, settings, [budget], known)

    def refuse(reason: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {journal.path} belongs to another run: {reason}. Repeat the original "
            "call to resume it. To reuse its points in a new run, pass it as known, with another "
            "path as the checkpoint."
        )

    header = history.header
    stored, options = {"n_constraints": 0} | header["settings"], dict(options)
    _compare_spaces(header, space, refuse)
    if budget < history.budgets[-1]:
        raise refuse(f"its budget is {history.budgets[-1]:,}, and a budget can only grow")
    for option, key in ADOPTED.items():
        if options.get(option) is None and (key != "replications" or options.get("noisy")):
            options[option] = stored[key]
    settings = resolve(space.dimensions, budget, **options)
    was, now = {**stored, "name": header["name"]}, {**settings.describe(), "name": name}
    # The first release stored the defaults of the priors filled in, as the published method does.
    if was["priors"] == asdict(for_uniform_values(settings.fit, space.dimensions).priors):
        del was["priors"]
    if changed := [
        f"{key} was {was[key]!r} and is now {now[key]!r}" for key in was if was[key] != now[key]
    ]:
        raise refuse("; ".join(changed))
    earlier = history.known(space, settings)
    if len(known.x) and not np.array_equal(np.hstack(known), np.hstack(earlier), equal_nan=True):
        raise refuse(f"it began with other known points, {len(earlier.x):,} in all")

    def session() -> Session:
        return Session(space, settings, history.budgets, earlier, history.adopted, history.replay)

    first = session()
    records: list[dict[str, Any]] = [{"restart": __version__}] if first.strayed else []
    if budget > history.budgets[-1]:
        check_extension(settings, budget - history.budgets[-1])
        records.insert(0, {"budget": budget})
    for record in records:
        journal.write(record)
        history.take(record)
    return session() if records else first


def _compare_spaces(header: dict[str, Any], now: Space, refuse: Callable[[str], Exception]) -> None:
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
    if was.constraints != now.constraints or not np.allclose(
        marks, _fingerprint(now), 1e-9, 0, True
    ):
        raise refuse("it has other constraints" if was.constraints else "it has no constraints")
