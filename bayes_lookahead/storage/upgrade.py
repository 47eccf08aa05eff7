"""Converts earlier files and pickles to today's layout. docs/formats.md has the changes."""

import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_lookahead.inference.multistart import Constants, Minima, shipped
from bayes_lookahead.inference.multistart.basins import Start
from bayes_lookahead.search.engine.settings import Settings, for_uniform_values
from bayes_lookahead.search.policy.decision import DecisionInputs
from bayes_lookahead.search.policy.history import AXES, constants_of, evidence_table
from bayes_lookahead.search.posterior.evidence import scatter
from bayes_lookahead.space import WHOLE, Space, constraints
from bayes_lookahead.storage import pickled
from bayes_lookahead.storage.files import VERSION
from bayes_lookahead.storage.journal import History

type Groups = dict[str, xr.Dataset]


def upgraded(tree: xr.DataTree) -> xr.DataTree:
    """Return a run in today's layout, as far as it can be put there. The given tree stays."""
    version = int(tree.attrs["format_version"])
    if version == VERSION:
        return tree
    groups = {node.path: node.to_dataset(inherit=False).copy() for node in tree.subtree}
    steps = _from_1, _from_2, _from_3, _from_4, _from_5, _from_6, _from_7, _from_8, _from_9
    for step in steps[version - 1 :]:
        step(groups)
    _add_later_fields(groups)
    groups["/"].attrs["format_version"] = VERSION
    return xr.DataTree.from_dict(groups)


def constants_at(evidence: xr.Dataset, look: int) -> Constants:
    """Return the constants of one look. They differ from look to look only up to version 5."""
    if "constants" in evidence:
        evidence = evidence.assign_attrs(constants=evidence["constants"][look].item())
    return constants_of(evidence)


def upgraded_settings(history: History, given: Settings, dimensions: int) -> Settings:
    """Return a checkpoint's settings, to compare with those that are `given` on resuming.

    Version 1 stored the priors with their defaults filled in, as the published method does.
    """
    assert history.header
    stored = history.settings()
    filled = for_uniform_values(given.fit, dimensions).priors
    if history.header["version"] == 1 and stored.fit.priors == filled:
        return replace(stored, fit=replace(stored.fit, priors=given.fit.priors))
    return stored


def upgraded_space(old: Space) -> Space:
    """Return a space from what a pickle of 0.3.0 has of one: its attributes of then."""
    given = old.region.constraints if old.region else []
    return Space.restore(old.describe(), [constraints.restore(one.whole()) for one in given])


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled optimizer's state in today's layout. In 0.3.0 it was its attributes.

    Those have the ids of the pending trials, but not their points, which only that release's search
    could tell. Today's asks for the same first sample, so the points of that are known.
    """
    if "version" in state:
        return state
    session = state["_session"]
    first = {
        number: trial
        for number, trial in session.trials.open.items()
        if trial.batch == 0 or (trial.origin in ("x0", "initial") and not session.slots)
    }
    pending = {number: None if session.diverged else first.get(number) for number in state["_out"]}
    if unknown := sorted(number for number, trial in pending.items() if not trial):
        warnings.warn(
            f"This Optimizer was pickled by 0.3.0, which left out the points of its pending trials "
            f"{unknown}. So `pending` cannot list them. If you have those trials, tell them as "
            "usual. The run also goes on without them.",
            stacklevel=3,
        )
    run = pickled.state_of(session, state["_name"], state["_source"], pending)
    return run | {"earlier": [], "wrong": {}, "noted": []}


def _options(groups: Groups) -> dict[str, Any]:
    return dict(json.loads(groups["/settings"].attrs["options"]))


def _add_note(groups: Groups, sentence: str) -> None:
    """Add a sentence to those on what the claims leave out, which the report lists."""
    settings = groups["/settings"].attrs
    source = json.loads(settings.get("source", "{}"))
    source.setdefault("notes", []).append(sentence)
    settings["source"] = json.dumps(source)


def _add_defaults(table: xr.Dataset, axis: str, defaults: dict[str, Any]) -> None:
    for name, default in defaults.items():
        if name not in table:
            shape = table.sizes[axis], *np.shape(default)
            table[name] = (axis, *AXES.get(name, ())), np.full(shape, default)


def _add_later_fields(groups: Groups) -> None:
    """Give the data of each look and of each decision the defaults of the fields that they lack."""
    for path in groups.keys() & {"/evidence", "/findings/minima"}:
        _add_defaults(groups[path], "look", Minima._field_defaults)
    if "share" in groups.get("/decisions", ()):
        _add_defaults(groups["/decisions"], "decision", DecisionInputs._field_defaults)


def _from_1(groups: Groups) -> None:
    """Note that a default run was a sweep with local searches."""
    if _options(groups)["refine"]:
        _add_note(groups, "In this run's release, a value from local search capped a box's draws.")


def _from_2(groups: Groups) -> None:
    """Say that a noisy run is about its finalists, add no forecast, and take ends as converged."""
    groups["/result"]["gain"] = xr.full_like(groups["/result"]["minimum"], np.nan)
    if _options(groups)["noisy"]:
        scope = "In this run's release, the optimum means the best finalist, and no other design."
        _add_note(groups, scope)
        groups["/result"].attrs["message"] += f" {scope}"
    searches = groups.get("/searches")
    if searches is not None and "converged" not in searches:
        searches["converged"] = searches["finished"]


def _from_3(groups: Groups) -> None:
    """Count every uniform point as a start, convert the evidence, and mark boxes as unfitted."""
    if (boxes := groups.get("/boxes")) is not None:
        unknown = xr.full_like(boxes["alpha"], np.nan)
        no_fit = "box", np.full(boxes.sizes["box"], "", dtype=object)
        blocks = ("box", "block"), np.full((boxes.sizes["box"], 1), np.nan)
        boxes.update({"threshold": unknown, "shape": unknown, "block_minima": blocks})
        boxes.update({"route": no_fit, "reason": no_fit})
        _add_note(
            groups,
            "This run's release kept no fit for each box, so its draws cannot be checked. Its "
            "actions were to deepen a search, stay in its box, leave for a rival, or explore.",
        )
    if "/uniform" in groups:
        in_domain = (groups["/uniform"]["region"].to_numpy() == WHOLE).all(axis=1)
        groups["/result"].attrs["followed"] = int(in_domain.sum())
    if (table := groups.get("/evidence")) is not None:
        looks = [_minima_of_3(table, look) for look in range(table.sizes["look"])]
        groups["/evidence"] = evidence_table(looks, shipped())


def _minima_of_3(table: xr.Dataset, look: int) -> Minima:
    """Convert one look. It followed no uniform start, and had no count for each higher minimum."""
    old = {str(name): variable.to_numpy()[look] for name, variable in table.items()}
    known = np.isfinite(old["rises"])
    others = int(old["distinct"]) - 1
    hits = np.r_[0, old["hits"][:3]]
    hits[Start.SELECTED] += max(1 - hits.sum(), 0)
    misses = np.r_[0.0, old["misses"][:3]] if others else np.zeros(len(Start))
    misses[Start.SELECTED] += max(others - misses.sum(), 0)
    return Minima(
        unit=old["spread"],
        excesses=old["rises"][known],
        counts=np.r_[hits.sum(), np.full(others, misses.sum() / max(others, 1))],
        hits=hits,
        misses=misses,
        point=old["points"][0],
        step=old["stride"],
        scatter=scatter(old["points"][known]),
        converged=old["stride"] == 0,
        plateau=old["level"],
        effort=0.0,
        sharpness=0.0,
        correlation=0.0,
    )


def _from_4(groups: Groups) -> None:
    """Put the steepness in the place of the sharpness. There was no correlation."""
    table = groups.get("/evidence")
    if table is not None and "steepness" in table:
        table = table.rename(steepness="sharpness")
        table["correlation"] = xr.zeros_like(table["sharpness"])
        table.attrs["constants"] = table.attrs["constants"].replace("steepness", "sharpness")
        groups["/evidence"] = table


def _from_5(groups: Groups) -> None:
    """Say whether time ran out, move roughness into the constants, and add the findings."""
    figures = groups["/result"].attrs
    figures.setdefault("late", int("max_time" in figures["message"]))
    table = groups.get("/evidence")
    if table is not None and "roughness" in table:
        stored = json.loads(table.attrs["constants"])
        each = [json.dumps(_at_roughness(stored, one)) for one in table["roughness"].to_numpy()]
        table["constants"] = "look", each
        table["effort"] = xr.zeros_like(table["roughness"])
        del table["roughness"]  # Today's feature of that name is another.
    if "/uniform" in groups:
        _add_findings(groups)


def _add_findings(groups: Groups) -> None:
    """Add those of the findings that the diagnostics read. They are too few for `rescore`."""
    options = _options(groups)
    answer = groups["/result"]
    sign = -1 if options["maximize"] else 1
    bound = options.get("best_possible")
    floor = -np.inf if bound is None or "beaten" in answer.attrs else sign * bound
    evidence = groups.get("/evidence", xr.Dataset())
    constants = evidence.attrs.get("constants", json.dumps(shipped()._asdict()))
    attrs = {
        "constants": evidence["constants"][-1].item() if "constants" in evidence else constants
    }
    groups["/findings"] = xr.Dataset({"floor": floor, "resolution": 0.0}, attrs=attrs)
    if (boxes := groups.get("/boxes")) is not None:
        boxes["search"] = boxes["reason"]
        at_best_value = boxes["reason"].isin(["converged", "exhausted", "no_step", "flat"])
        boxes["route"] = boxes["route"].where(~at_best_value, "exact")
        leader = np.minimum(sign * boxes["threshold"].to_numpy()[0], sign * answer["fun"].item())
        answer["local"] = "draw", sign * leader


def _from_6(groups: Groups) -> None:
    """Give a noisy run's mean its standard error, and each finalist its mean as its one draw."""
    if not _options(groups)["noisy"]:
        return
    answer = groups["/result"]
    table = groups["/evaluations"]
    values = table["value"].to_numpy()[(table["origin"] == "estimate") & ~table["failed"]]
    answer["fun_error"] = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.inf
    answer.attrs = {"replicated": len(values), "lost": 0} | answer.attrs
    groups.pop("/multistart", None)  # Its draws are a mixture of posteriors, unlike today's model.
    if "/uniform" not in groups:
        return
    alone = {"x": answer["x"], "mean": answer["fun"], "replications": 0, "p_best": 1.0}
    finalists = groups.get("/finalists", xr.Dataset(alone).expand_dims("finalist"))
    others = (finalists["x"].to_numpy() != answer["x"].to_numpy()).any(axis=1)
    groups["/finalists"] = finalists.assign(
        draws=finalists["mean"].expand_dims("draw", axis=1),
        p_feasible=xr.ones_like(finalists["mean"]),
        descended=xr.ones_like(finalists["mean"], dtype=bool),
    ).isel(finalist=np.lexsort([-finalists["p_best"], others]))
    _add_note(
        groups,
        "In this run's release, each finalist counts as feasible, and its mean has no interval. "
        "The table's means are from the seeds on which the finalists were compared, and the "
        "recommended design's stated mean is from further seeds.",
    )


def _from_7(groups: Groups) -> None:
    """Say that a fit's draws were not checked."""
    if "/fit" in groups:
        message = "The draws are only a linear approximation: an earlier release made them."
        check = {"status": "linear", "error": 1.0, "evaluations": 0, "message": message}
        groups["/fit"].attrs["check"] = json.dumps(check)


def _from_8(groups: Groups) -> None:
    """Say that a fit's model was not tested, and take least squares as its estimate."""
    if (fit := groups.get("/fit")) is not None:
        message = "The model is untested: an earlier release made this fit."
        check = {"status": "untested", "p_value": None, "message": message}
        fit.attrs["model_check"] = json.dumps(check)
        fit.update({"fitted": fit["response"], "value": groups["/result"]["x"]})


def _from_9(groups: Groups) -> None:
    """Complete the constants and a fit's group, and drop a default run's copy of its draws."""
    for table in groups.values():
        if "constants" in table.attrs:
            table.attrs["constants"] = _with_every_term(table.attrs["constants"])
        if "constants" in table:
            table["constants"] = "look", list(map(_with_every_term, table["constants"].to_numpy()))
    if (fit := groups.get("/fit")) is not None:
        fit["options"] = ("choice", "option_draw"), np.empty((fit.sizes["parameter"], 0), np.int8)
        fit.attrs["severities"] = json.dumps(["caution" for _ in json.loads(fit.attrs["notes"])])
    if "own_split" not in groups.get("/decisions", ()):
        groups.pop("/draws", None)


def _with_every_term(constants: str) -> str:
    """Return the constants with each missing term of a well or a feature set to no effect."""
    no_terms = {name: 0.0 for name in Constants._fields if "_by_" in name}
    no_wells = {"well": 0.0, "well_share": 0.0, "depth": 1.0, "depth_sigma": 1.0}
    return json.dumps(no_terms | no_wells | json.loads(constants))


def _at_roughness(stored: dict[str, float], roughness: float) -> dict[str, float]:
    """Return the constants that give the same prior without that feature."""
    suffix = "_by_roughness"
    constants = {name: value for name, value in stored.items() if not name.endswith(suffix)}
    for name in stored.keys() - constants.keys():
        base = name.removesuffix(suffix)
        factor = float(np.exp(stored[name] * roughness))
        if base == "scale":
            constants["scale"] *= factor
            constants["unrelated_scale"] *= factor
        else:  # The factor is on the odds.
            constants[base] *= factor / (1 + constants[base] * (factor - 1))
    return constants
