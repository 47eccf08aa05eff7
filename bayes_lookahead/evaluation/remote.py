"""Bringing an exception back from another process, even one that cannot be pickled."""

import pickle
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple


class RemoteError(RuntimeError):
    """Stands for an exception of a worker's. Its text begins with that exception's type."""


class Raised(NamedTuple):
    """An exception on its way back from a worker."""

    text: str
    trace: str
    pickled: bytes

    def exception(self) -> Exception:
        try:
            error: Exception = pickle.loads(self.pickled)
            same = error_text(error) == self.text
        except Exception:  # As for a class whose __init__ takes more than the message.
            same = False
        error = error if same else RemoteError(self.text)
        error.add_note(f"On the worker:\n{self.trace}")
        return error


def error_text(error: Exception) -> str:
    return str(error) if isinstance(error, RemoteError) else f"{type(error).__name__}: {error}"


def guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on a worker. `unwrap` turns what this returns into its value or exception."""
    try:
        return function(*arguments)
    except Exception as error:
        import cloudpickle

        try:
            pickled = cloudpickle.dumps(error)
        except Exception:
            pickled = b""
        return Raised(error_text(error), traceback.format_exc(), pickled)


def unwrap(value: Any) -> Any:
    if isinstance(value, Raised):
        raise value.exception()
    return value
