"""Learns from a study's trials under which options the objective asks for each parameter."""

from collections import Counter
from collections.abc import Collection, Mapping

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

#: An integer with more values is not taken for a parent: it could explain any trials by chance.
MAX_VALUES = 12

#: A trial's parameters. Those that could be a parent have Optuna's internal value, others None.
type Pattern = frozenset[tuple[str, float | None]]
#: For each parent, the internal values under which a parameter exists.
type When = dict[str, list[float]]


def options_of(given: BaseDistribution) -> range:
    """Return the internal values of a distribution that could be a parent, or else none."""
    if isinstance(given, CategoricalDistribution):
        return range(len(given.choices))
    if isinstance(given, IntDistribution) and (given.high - given.low) / given.step < MAX_VALUES:
        return range(given.low, given.high + 1, given.step)
    return range(0)


def pattern_of(trial: FrozenTrial) -> Pattern:
    return frozenset(
        (name, one.to_internal_repr(trial.params[name]) if options_of(one) else None)
        for name, one in trial.distributions.items()
    )


def _explain(
    name: str, trials: list[dict[str, float | None]], parents: Mapping[str, range]
) -> When | None:
    """Return conditions that hold in just the trials that have a parameter, if there are any.

    This is a greedy set cover: each condition rules out the most of the trials that are left. Of
    parents that are equally good, the first is taken.
    """
    having = [trial for trial in trials if name in trial]
    left = [trial for trial in trials if name not in trial]
    seen = {
        parent: [float(value) for value in options if any(t[parent] == value for t in having)]
        for parent, options in parents.items()
        if all(parent in trial for trial in having)
    }
    when: When = {}
    while left:
        rests = {p: [t for t in left if t.get(p) in values] for p, values in seen.items() if values}
        parent = min(rests, key=lambda parent: len(rests[parent]), default=None)
        if parent is None or len(rests[parent]) == len(left):
            return None
        when[parent] = seen[parent]
        left = rests[parent]
    return when


def infer(
    patterns: Collection[Pattern], free: Mapping[str, BaseDistribution], shared: Collection[str]
) -> dict[str, When]:
    """Return the conditions of each of the `free` parameters that the trials' `patterns` explain.

    Those in `shared` need none. A parent is in more trials than its child, so no cycle can form.
    """
    trials = list(map(dict, patterns))
    counts = Counter(name for trial in trials for name in trial)
    found: dict[str, When] = {}
    options = {name: options_of(one) for name, one in free.items()}
    for name in sorted(free, key=lambda name: (-counts[name], len(options[name]), name)):
        parents = {p: options[p] for p in found if counts[p] > counts[name]}
        when = {} if name in shared else _explain(name, trials, parents) if counts[name] else None
        if when is not None:
            found[name] = when
    return found
