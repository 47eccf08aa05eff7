"""Writes the tables of docs/designs.md, and the README's first."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from benchmarks import run_parts
from benchmarks.designs import ours, peers, runs
from benchmarks.designs.scores import by_design, curves, needed_with_interval
from benchmarks.designs.truth import TIED
from benchmarks.pages import publish, with_error
from benchmarks.problems.designs import DEVELOP
from benchmarks.store import OURS

BUDGETS = (5, 10, 20)
NAMES = {
    OURS: f"**{OURS}**",
    "GPSampler": "Optuna's `GPSampler`",
    "COBYQA": "COBYQA under each option",
}


def _evaluations(own: dict, theirs: pd.DataFrame) -> pd.DataFrame:
    """`theirs` has a row for each design, and a column for each budget and peer."""
    cells = {}
    for n in BUDGETS[1:]:
        best = theirs[n].mean().idxmax()
        rivals = {
            "the best peer": theirs[n][best],
            "each design's best peer": theirs[n].max(axis=1),
        }
        cells[f"{n}·D"] = {"the best peer is": NAMES.get(best, best)}
        for label, shares in rivals.items():
            ratios = needed_with_interval(own, shares) / n
            texts = [f"{v:.2f}" if v < np.inf else f"over {BUDGETS[-1] // n}" for v in ratios]
            cells[f"{n}·D"][f"to match {label}"] = "{} ({} to {})".format(*texts)
    return pd.DataFrame(cells)


def against_peers(workers):
    own = {n: by_design(runs.collect("default", n, workers)) for n in BUDGETS}
    others = {name: by_design(peers.collect(name, workers)) for name in peers.PEERS}
    mine = pd.DataFrame({n: own[n][n] for n in BUDGETS})
    theirs = pd.DataFrame({(n, name): others[name][n] for n in BUDGETS for name in others})

    means = pd.concat([mine.mean().to_frame(OURS), theirs.mean().unstack(sort=False)], axis=1).T
    headline = means.rename(NAMES).rename(columns="{} evaluations a parameter".format)
    publish("designs", headline, "Share of the levels")
    leads = mine.rsub(theirs, level=0).mul(-1).agg(with_error, digits=2).unstack(0, sort=False)
    publish("designs' leads", leads.rename(NAMES).rename(columns="{}·D".format), "Ours minus")
    publish("designs' evaluations", _evaluations(own, theirs), "Our evaluations over theirs, at")


def variants(workers):
    def lead(name, n):
        default, other = (curves(runs.collect(one, n, workers))[n] for one in ("default", name))
        return with_error(default - other)

    cells = {f'the default minus `"equal"`, {n}·D': lead("equal", n) for n in BUDGETS[1:]}
    cells["one worker minus four, 10·D"] = lead("batches", 10)
    publish("designs' variants", pd.DataFrame({"difference": cells}), "Share of the levels")


def claims(workers):
    cells = {}
    for n in BUDGETS[1:]:
        rows = runs.collect("default", n, workers)
        near = rows.gap <= runs.TOLERANCE
        cells[f"{n}·D"] = {
            "mean `p_within` 1% of the optimum": rows.within.mean(),
            "share of the runs that are within 1%": near.mean(),
            "runs that claim it at 0.9 or more, and are wrong": np.mean(
                (rows.within >= 0.9) & ~near
            ),
            "the 90% interval holds the minimum": np.mean(
                (rows.low <= TIED) & (rows.high >= -TIED)
            ),
            "its median width, over the minimum": (rows.high - rows.low).median(),
            "mean `p_correct`": rows.p.mean(),
            "share of the runs in the right box": rows.right.mean(),
        }
    publish("designs' claims", pd.DataFrame(cells), "Claims")


def own_time(_):
    """On the flywheel, with the stress limited in six zones apart, which makes ten limits."""
    flywheel, zones = DEVELOP["flywheel"], [f"stress{k}" for k in range(6)]

    def simulate(**params):
        found = flywheel.simulate(**params)
        return found | dict(zip(zones, np.array_split(found["stress"], 6), strict=True))

    limits = dict(flywheel.limits)
    limits |= dict.fromkeys(zones, limits.pop("stress"))
    design = replace(flywheel, simulate=simulate, limits=limits)
    options = ours.arguments(design) | {"rng": 0, "progress": False}
    bl.minimize(design.outputs, budget=20, **options)  # This one pays for the imports.
    start = time.process_time()
    r = bl.minimize(design.outputs, budget=300, **options)
    each = f"{1e3 * (time.process_time() - start) / r.nfev:.0f} ms"
    table = pd.DataFrame(
        {"for each evaluation": {"15 parameters, 10 limits, 300 evaluations": each}}
    )
    publish("designs' time", table, "Our own processor time")


if __name__ == "__main__":
    run_parts(__doc__, against_peers, variants, claims, own_time)
