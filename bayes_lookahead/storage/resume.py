"""Start a session from a checkpoint, if that belongs to the same run."""

from dataclasses import asdict
from typing import Any

from bayes_lookahead import __version__
from bayes_lookahead.errors import CheckpointError
from bayes_lookahead.search.engine.settings import check_extension, for_uniform_values, resolve
from bayes_lookahead.search.session import Session
from bayes_lookahead.space import Space
from bayes_lookahead.storage.journal import Journal

#: Options whose defaults depend on chance, the workers or the budget. Left out, they are adopted.
ADOPTED = {
    "rng": "seed",
    "batch_size": "batch_size",
    "n_initial": "n_initial",
    "replications": "replications",
}


def resume(
    journal: Journal, space: Space, budget: int, name: str, options: dict[str, Any]
) -> Session:
    history = journal.history
    if history.header is None:
        settings = resolve(space.dimensions, budget, **options)
        described = {"name": name, "space": space.describe(), "settings": settings.describe()}
        journal.begin({"release": __version__, "budget": budget, **described})
        return Session(space, settings, [budget])

    def refuse(reason: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {journal.path} belongs to another run: {reason}. "
            "Repeat the original call to resume it, or use another path."
        )

    header = history.header
    stored, options = header["settings"], dict(options)
    _compare_spaces(header["space"], space.describe(), refuse)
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

    session = Session(space, settings, history.budgets, history.adopted, history.replay)
    records: list[dict[str, Any]] = [{"restart": __version__}] if session.strayed else []
    if budget > history.budgets[-1]:
        check_extension(settings, budget - history.budgets[-1])
        records.insert(0, {"budget": budget})
    for record in records:
        journal.write(record)
        history.take(record)
    return (
        Session(space, settings, history.budgets, history.adopted, history.replay)
        if records
        else session
    )


def _compare_spaces(was: dict[str, Any], now: dict[str, Any], refuse: Any) -> None:
    if (count := len(was["parameters"])) != len(now["parameters"]):
        raise refuse(f"its bounds have {count} parameters, not {len(now['parameters'])}")
    for old, new in zip(was["parameters"], now["parameters"], strict=True):
        if old != new:
            raise refuse(f"its bounds have {old} in place of {new}")
    if was["intervals"] != now["intervals"]:
        raise refuse(f"intervals was {was['intervals']} and is now {now['intervals']}")
