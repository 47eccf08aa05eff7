"""What the commands print. Results go to stdout, and everything else to stderr."""

import argparse
import contextlib
import json
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from bayes_lookahead.checks import printable

JSON_VERSION = 1
SUCCESS = 0
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    text = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    with contextlib.suppress(OSError):  # After a hang-up there is no terminal, but a run to save.
        print(text, file=stream, flush=True)


def tell(text: str) -> None:
    _write(text, sys.stderr)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def _strict(value: Any) -> Any:
    """Return data with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(args: argparse.Namespace, text: str, data: dict[str, Any]) -> None:
    _write(
        json.dumps(_strict({"version": JSON_VERSION, **data})) if args.json else text, sys.stdout
    )


def complain(args: argparse.Namespace, message: str, code: int) -> int:
    tell(f"error: {message}")
    if getattr(args, "json", False):
        show(args, "", {"success": False, "message": message})
    return code


def refuse_to_overwrite(paths: Iterable[Path], args: argparse.Namespace) -> None:
    for path in paths:
        if path.exists() and not args.overwrite:
            raise ValueError(f"{path} exists already. Choose another --out, or pass --overwrite.")


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep whatever an objective prints, also from C or a worker, out of the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
