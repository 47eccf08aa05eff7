"""The exceptions and the warning that users may want to catch."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from bayes_lookahead.result import Result


class ObjectiveError(RuntimeError):
    """The objective raised or returned nonsense at the point `x`. `result` holds the run so far."""

    x: "np.ndarray | None" = None
    result: "Result | None" = None


class BadValueError(ObjectiveError, TypeError, ValueError):
    """The objective's value is not one number, or is infinitely good."""


class CheckpointError(RuntimeError):
    """A checkpoint cannot be used or written. If the run had begun, `result` holds it."""

    result: "Result | None" = None


class NoiseWarning(UserWarning):
    """An objective that was not declared noisy gave two values for one point."""
