"""Conditional parameters: those that exist only under some options of other parameters."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from bayes_lookahead import checks
from bayes_lookahead.space.parameters import Choice, Parameter, in_words


def _positions(name: str, parent: str, given: Mapping[str, Parameter | Choice]) -> list[int]:
    """Check one entry of a parameter's `when`, and return the positions of its options."""
    choice = given.get(parent)
    if choice is None:
        hint = checks.suggestion(parent, given) or f" Those are {', '.join(given)}."
        raise ValueError(f"The when of {name} names {parent!r}, which is not a parameter.{hint}")
    if not isinstance(choice, Choice):
        raise ValueError(
            f"The when of {name} names {parent}, which is {in_words(choice)}. It must be a Choice, "
            f"or have at most {checks.MAX_OPTIONS} whole numbers and no prior."
        )
    positions = []
    for option in (given[name].when or {})[parent]:
        if (position := choice.position(option)) is None:
            raise ValueError(
                f"The when of {name} has {parent} = {option!r}, but {parent} is {in_words(choice)}."
            )
        positions.append(position)
    return positions


class Conditions(dict[int, dict[int, list[int]]]):
    """For each conditional parameter, the options of each parent under which it exists.

    Parameters and options are given by position. The parents include those of its parents, so a
    parameter exists exactly where each of them has one of the listed options.
    """

    def __init__(self, given: Mapping[str, Parameter | Choice]) -> None:
        super().__init__()
        place = {name: i for i, name in enumerate(given)}
        direct = {
            name: {parent: _positions(name, parent, given) for parent in p.when}
            for name, p in given.items()
            if p.when
        }
        try:
            order = list(TopologicalSorter(direct).static_order())
        except CycleError as error:
            first, *others = reversed(error.args[1])
            cycle = f"{first} depends on {', which depends on '.join(others)}"
            raise ValueError(f"The conditions in when form a cycle: {cycle}.") from None
        for name in filter(direct.__contains__, order):
            own = {place[parent]: options for parent, options in direct[name].items()}
            for parent in list(own):
                for ancestor, options in self.get(parent, {}).items():
                    own[ancestor] = [k for k in own.get(ancestor, options) if k in options]
                    if not own[ancestor]:
                        raise ValueError(
                            f"{name} can never exist: it needs {list(given)[parent]}, and no "
                            f"option of {list(given)[ancestor]} allows both."
                        )
            self[place[name]] = own

    def present(self, x: np.ndarray) -> np.ndarray:
        """Return which parameters exist at points (..., parameter) in users' units."""
        present = np.ones(x.shape, dtype=bool)
        for i, parents in self.items():
            for parent, options in parents.items():
                present[..., i] &= (x[..., parent, None] == options).any(axis=-1)
        return present

    def count(self, sizes: Sequence[float]) -> float:
        """Return the number of distinct points, if each parameter has so many values.

        Parameters are taken in turn, each straight after its last parent. The combinations so far
        are grouped by which of the later parameters they rule out.
        """

        @cache
        def rank(i: int) -> tuple[int, ...]:
            return *max(map(rank, self.get(i, ())), default=()), i

        ways: Mapping[frozenset[int], float] = {frozenset(): 1.0}
        for i in sorted(range(len(sizes)), key=rank):
            after: dict[frozenset[int], float] = defaultdict(float)
            for absent, count in ways.items():
                for more, times in [([], 1.0)] if i in absent else self._ruled_out(i, sizes[i]):
                    after[absent.union(more) - {i}] += count * times
            ways = after
        return sum(ways.values())

    def _ruled_out(self, i: int, size: float) -> list[tuple[list[int], float]]:
        """Return each set of parameters that a value of this one rules out, and how many do."""
        children = {child: parents[i] for child, parents in self.items() if i in parents}
        if not children:
            return [([], size)]
        return [([c for c in children if k not in children[c]], 1) for k in range(int(size))]
