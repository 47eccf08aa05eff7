"""A pickled `Optimizer`: a checkpoint's records, as plain data. docs/formats.md describes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_lookahead.errors import CheckpointError
from bayes_lookahead.formulas import OfParameters
from bayes_lookahead.search.engine.trials import StoredTrial
from bayes_lookahead.search.session import Session
from bayes_lookahead.storage import journal
from bayes_lookahead.version import __version__

VERSION = 1

#: Trials that were handed out, by their ids. One is None if its point is not known.
type Pending = Mapping[int, StoredTrial | None]


def state_of(session: Session, name: str, source: Any, pending: Pending) -> dict[str, Any]:
    """Return the run so far. It has no object but the user's own constraint functions."""
    space = session.space
    past = session.past()
    header = journal.header_of(space, session.declared, session.known, past.budget, name, source)
    adopted = [*map(journal.record_of, past.adopted), {"restart": __version__}]
    constraints = space.region.constraints if space.region else []
    return {
        "version": VERSION,
        "records": [header, *adopted, *map(journal.record_of, past.replay)],
        # The source has the text of those that are formulas.
        "constraints": [c.whole() for c in constraints if not isinstance(c.function, OfParameters)],
        "slots": session.slots,
        "pending": {
            k: one and [one.x.tolist(), one.seed, one.origin] for k, one in pending.items()
        },
    }


def history_in(state: dict[str, Any]) -> journal.History:
    """Return the run in a state, or refuse that of a later release."""
    records = state["records"] if state["version"] <= VERSION else []
    if not records or records[0]["version"] > journal.VERSION:
        raise CheckpointError(
            "This Optimizer was pickled in a newer format than this release reads. Upgrade "
            "bayes-lookahead."
        )
    history = journal.History()
    for record in records:
        history.take(record)
    return history


def pending_in(state: dict[str, Any]) -> Pending:
    return {
        number: one and StoredTrial(number, np.array(one[0]), one[1], one[2], None, 0)
        for number, one in state["pending"].items()
    }
