"""The exceptions and the warning that users may want to catch."""

from concurrent.futures import BrokenExecutor
from typing import Any


class ObjectiveError(RuntimeError):
    """The objective raised or returned nonsense at the point `x`. `result` holds the run so far."""

    x: Any = None
    result: Any = None


class BadValueError(ObjectiveError, TypeError, ValueError):
    """The objective's value is not one number, or is infinitely good."""


class RefusedError(BadValueError):
    """The run cannot go on with this objective, even if it is resumed."""


class OutageError(ObjectiveError):
    """The objective now fails at a point where it worked."""


class ClusterError(ObjectiveError, BrokenExecutor):
    """The workers are out of reach, which is no fault of any point."""


class NoWorkersError(ClusterError):
    """`max_time` has passed while a cluster had no workers."""


class ResourceError(ObjectiveError, BrokenExecutor):
    """This process lacks files, memory or disk space, which is no fault of any point."""


class ConstraintError(ValueError):
    """A function that was given in `constraints` raised, or returned nonsense."""


class CommandError(RuntimeError):
    """An external program failed, or gave nothing that can be read."""


class CheckpointError(RuntimeError):
    """A checkpoint cannot be used or written. If the run had begun, `result` holds it."""

    result: Any = None


class ChangedObjectiveError(CheckpointError):
    """A checkpoint's values are not shown to be those of this objective."""


class KnownError(ValueError):
    """The objective does not give the value that `known` has for a point."""


class NoiseWarning(UserWarning):
    """An objective that was not declared noisy gave two values for one point."""
