"""A small problem with two objectives, and checks of a front that need none of the package."""

import numpy as np

WING = {"battery": (0.5, 4), "span": (0.5, 3)}
WANTED = {"mass": "min", "range": "max"}
LIMITED = {"constraints": ["stress <= 1"], "rng": 0}


def wing(p):
    battery, span = p["battery"], p["span"]
    reach = 300 * battery**0.7 * span / (1 + span**2 / 4)
    return {"mass": 2 + 1.5 * battery + span**2, "range": reach, "stress": span * battery / 6}


def undominated(values):
    """Return the rows that no other beats, with lower as better, in the order of the first."""
    values = np.unique(np.asarray(values, float), axis=0)
    return values[(values[:, None] >= values[None]).all(axis=2).sum(axis=1) == 1]


def assert_front_of(r, *tables):
    """The front is that of the wing's feasible points in these tables, or else in its own."""
    rows = [row for table in tables or [r.to_dataframe()] for row in table.to_dict("records")]
    outputs = [wing(row) for row in rows if not row.get("failed")]
    best = undominated([(o["mass"], -o["range"]) for o in outputs if o["stress"] <= 1])
    assert len(best) > 1
    np.testing.assert_allclose(np.unique(r.fun * [1, -1], axis=0), best, rtol=1e-9)
    assert "internal error" not in r.message


def assert_same_front(a, b):
    for group in ("evaluations", "front", "draws", "decisions"):
        assert a.tree[group].identical(b.tree[group]), group
