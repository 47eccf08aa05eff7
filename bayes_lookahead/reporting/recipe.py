"""The call that repeats a run."""

import json
import shlex
from dataclasses import asdict

from bayes_lookahead.options import DEFAULTS
from bayes_lookahead.reporting.observed import view_of
from bayes_lookahead.result import AnyResult
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.space import Choice, Parameter


def _literal(value: object) -> str:
    infinite = isinstance(value, float) and abs(value) == float("inf")
    return f"float('{value}')" if infinite else repr(value)


def _list(values: object) -> str:
    if isinstance(values, list | tuple):
        return f"[{', '.join(map(_list, values))}]"
    return _literal(values)


def _bounds(p: Parameter | Choice) -> str:
    parents = [f"{name!r}: {_list(options)}" for name, options in (p.when or {}).items()]
    when = [f", when={{{', '.join(parents)}}}"] if parents else []
    if isinstance(p, Choice):
        return f"bl.Choice({_list(p.options)}{''.join(when)})"
    keys = "log", "integer", "step", "prior", "periodic"
    extra = [f", {key}={v!r}" for key in keys if (v := getattr(p, key))] + when
    return f"{'bl.Parameter' if extra else ''}({p.low!r}, {p.high!r}{''.join(extra)})"


def _priors(settings: Settings) -> str:
    given = (f"{key}={value!r}" for key, value in asdict(settings.fit.priors).items() if value)
    return f"bl.Priors({', '.join(given)})"


def recipe(run: AnyResult) -> str:
    """Return the command that was typed, or else Python that needs `fun` and the like."""
    now = run.settings
    if not (first := run.current["settings"].attrs.get("searched_with")):
        return _search(run, now)
    search = _search(run, Settings.restore(json.loads(first), now.misfit))
    given = f"landscape={now.landscape!r}, inference={now.fit.inference!r}, priors={_priors(now)}"
    return followed_by(search, f"r = r.rescore({given})")


def followed_by(first: str, call: str) -> str:
    """Return a recipe with a further line of Python. That is a comment if it follows a command."""
    return f"{first}\n{'' if first.startswith('import') else '# Then, on the loaded run: '}{call}"


def _search(run: AnyResult, settings: Settings) -> str:
    if "recipe" in run.source:
        return str(run.source["recipe"])
    if words := run.source.get("call"):
        seeded = any(word.partition("=")[0] == "--seed" for word in words)
        return shlex.join([*words, *(() if seeded else ("--seed", str(run.settings.seed)))])
    space = run.space
    view = view_of(run)
    options = view.as_called(settings.describe())
    lines = ["import bayes_lookahead as bl"]
    needs = ["fun"]
    options |= {"rng": options.pop("seed"), "intervals": space.intervals}
    priors = options.pop("priors")
    given = {key: repr(value) for key, value in options.items() if value != DEFAULTS[key]}
    if any(priors.values()):
        given["priors"] = _priors(settings)
    if len(space.starts):
        given["x0"] = _list([list(space.mapping(x).values()) for x in space.starts])
    formulas = run.source.get("formulas", {})
    if objective := view.objective_arguments():
        given |= objective
        given.pop("n_constraints", None)
    calls = []
    for k, one in enumerate(space.constraints, 1):
        if formulas and "formula" in one:
            continue
        low = _list([-float("inf") if v is None else v for v in one["low"]])
        high = _list([float("inf") if v is None else v for v in one["high"]])
        needs += [f"constraint_{k}"] if "matrix" not in one else []
        first = f"LinearConstraint({one['matrix']}" if "matrix" in one else None
        calls.append(f"{first or f'NonlinearConstraint(constraint_{k}'}, {low}, {high})")
    if calls:
        lines.append("from scipy.optimize import LinearConstraint, NonlinearConstraint")
    if calls := calls + list(map(repr, formulas.get("constraints", ()))):
        given["constraints"] = f"[{', '.join(calls)}]"
    given = view.data_arguments() | given
    needs += [name for name, text in view.data_arguments().items() if name == text]
    if "known" in run.current.children:
        given["known"] = "known"
        needs.append("known")
    rows = [
        f"    {f'{name!r}: ' if space.named else ''}{_bounds(p)},"
        for name, p in space.parameters.items()
    ]
    start, end = "{}" if space.named else "[]"
    arguments = ", ".join(f"{key}={value}" for key, value in given.items())
    lines += ["", f"# Define {', '.join(needs)} as before.", f"bounds = {start}", *rows, end]
    call = f"r = bl.{view.function}(fun, bounds, {int(run.budget)}, {arguments})"
    return "\n".join([*lines, call])
