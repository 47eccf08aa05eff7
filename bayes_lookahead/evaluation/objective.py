"""The user's function, called with the arguments that it expects."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_lookahead.search.engine.trials import StoredTrial
from bayes_lookahead.space import Space

#: What the objective is called with: its first argument, and the seed if it takes one.
type Call = tuple[Any, dict[str, Any]]


@dataclass(eq=False, slots=True)
class Trial:
    """A point to evaluate: as an array, and by name. A noisy run also says which seed to use."""

    id: int
    x: np.ndarray
    seed: int | None
    _space: Space = field(repr=False)
    _x: np.ndarray = field(repr=False)

    @classmethod
    def of(cls, stored: StoredTrial, space: Space, number: int) -> "Trial":
        return cls(number, space.public(stored.x), stored.seed, space, stored.x)

    def is_at(self, space: Space, x: np.ndarray, seed: int | None) -> bool:
        """Return whether it stands for this point of this space, whatever has become of `x`."""
        same = self._space is space or self._space.parameters == space.parameters
        return same and self.seed == seed and self._x.tobytes() == x.tobytes()

    def stored(self, origin: str) -> StoredTrial:
        """Return it as the table of trials would have it."""
        return StoredTrial(self.id, self._x, self.seed, origin, None, 0)

    @property
    def names(self) -> list[str]:
        """All parameters, in the order of `x`. `params` has only those that exist here."""
        return self._space.names

    @property
    def params(self) -> dict[str, Any]:
        return self._space.mapping(self._x)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle plain data, which later releases can read whatever becomes of these classes."""
        return _unpickled, (self.id, self.x, self.seed, self._space.describe(), self._x)


def _unpickled(
    number: int, x: np.ndarray, seed: int | None, space: dict[str, Any], point: np.ndarray
) -> Trial:
    """Pickles name this function, so its name and its arguments must stay."""
    return Trial(number, x, seed, Space.restore(space), point)


def _column(values: list[Any]) -> np.ndarray:
    """Return one parameter's values as an array. Options of several types keep their types."""
    kinds = {type(value) for value in values if value == value}  # NaN is where it is absent.
    plain = len(set(map(type, values))) == 1 or kinds == {int}
    return np.array(values, dtype=None if plain else object)


@dataclass(frozen=True)
class Objective:
    """The user's function, with how it is to be called. Its signature is checked at once."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    named: bool
    noisy: bool
    vectorized: bool

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"fun must be a function, not {self.fun!r}.")
        try:
            signature = inspect.signature(self.fun, follow_wrapped=False)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(None, *self.args, **self._keywords(0))
        except TypeError as error:
            form = ["params" if self.named else "x", *(["*args"] if self.args else [])]
            form += [f"{name}={name}" for name in self._keywords(0)]
            unseeded = "seed" in signature.parameters and not self._keywords(0)
            hint = " Pass noisy=True to give it seeds." if unseeded else ""
            raise TypeError(
                f"fun must accept the call fun({', '.join(form)}), but its signature is "
                f"{signature}: {error}.{hint}"
            ) from None

    def _keywords(self, seed: Any) -> dict[str, Any]:
        return {"seed": seed} if self.noisy else {}

    def call_for(self, trials: Sequence[Trial]) -> Call:
        """Return the arguments for these trials, as copies that the function may overwrite."""
        first = trials[0]
        if not self.vectorized:
            point = first.params if self.named else first.x.copy()
            return point, self._keywords(first.seed)
        points: Any = np.array([trial.x for trial in trials])
        if self.named:
            rows = [trial.params for trial in trials]
            points = {n: _column([row.get(n, np.nan) for row in rows]) for n in first.names}
        return points, self._keywords(np.array([trial.seed for trial in trials]))


def invoke(call: Call, fun: Callable[..., Any], *args: Any) -> Any:
    return fun(call[0], *args, **call[1])
