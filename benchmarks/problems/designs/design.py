"""An engineering design as a user would state it. Peers read it without importing our package."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Range(NamedTuple):
    """A number, with the fields of `bayes_lookahead.Parameter` and its value in use today."""

    low: float
    high: float
    in_use: float
    log: bool = False
    integer: bool = False
    periodic: bool = False
    when: dict | None = None

    def to_unit(self, value):
        scale = np.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def from_unit(self, u):
        low, high = self.low, self.high
        value = low * (high / low) ** u if self.log else low + (high - low) * u
        return float(min(max(value, low), high))


class Options(NamedTuple):
    """A choice among named options. The first is in use today."""

    names: tuple[str, ...]

    @property
    def in_use(self):
        return self.names[0]


class Limit(NamedTuple):
    """An output, times `sign`, must not exceed `value` times `sign`."""

    value: float
    sign: int

    def violation(self, output):
        """Return g, as a share of the limit. It is at most 0 where the limit is met."""
        return self.sign * (output - self.value) / (abs(self.value) or 1)


def at_most(value):
    return Limit(value, 1)


def at_least(value):
    return Limit(value, -1)


@dataclass(frozen=True)
class Design:
    #: Takes the parameters by name, and returns the outputs by name, or None if it fails. A limited
    #: output may be an array over elements or load cases. Optimizers see only its worst entry.
    simulate: Callable[..., dict | None]
    parameters: dict[str, Range | Options]
    #: The output to minimize, which is positive wherever the limits are met.
    objective: str
    limits: dict[str, Limit]
    #: The optimum in the literature, if the design comes from there.
    published: float | None = None

    @property
    def dimensions(self) -> int:
        return len(self.parameters)

    @property
    def x0(self) -> dict:
        return {name: parameter.in_use for name, parameter in self.parameters.items()}

    def choices(self) -> dict[str, tuple[str, ...]]:
        return {name: p.names for name, p in self.parameters.items() if isinstance(p, Options)}

    def ranges(self, chosen: dict) -> dict[str, Range]:
        """Return the numbers that have an effect under the chosen options."""
        return {
            name: p
            for name, p in self.parameters.items()
            if isinstance(p, Range) and (p.when or {}).items() <= chosen.items()
        }

    def outputs(self, params: dict) -> dict[str, float] | None:
        """Return what an optimizer sees: the objective, and each limit's worst case."""
        found = self.simulate(**self.x0 | params)
        if found is None:
            return None
        worst = {
            name: limit.sign * float(np.max(limit.sign * np.asarray(found[name])))
            for name, limit in self.limits.items()
        }
        return {self.objective: float(found[self.objective]), **worst}

    def violations(self, outputs: dict) -> list:
        return [limit.violation(np.asarray(outputs[name])) for name, limit in self.limits.items()]

    def feasible_value(self, outputs: dict | None) -> float:
        """Return the objective, or infinity if the simulation failed or a limit is broken."""
        feasible = outputs is not None and max(self.violations(outputs)) <= 0
        return outputs[self.objective] if feasible else np.inf
