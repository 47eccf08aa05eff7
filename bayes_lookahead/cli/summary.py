"""What `status` shows. `run` leaves it beside the checkpoint, so that `status` is quick."""

import contextlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from bayes_lookahead.storage.disk import in_use
from bayes_lookahead.version import __version__

CHECKPOINT = "checkpoint.jsonl"
SUMMARY = "status.json"
VERSION = 1


class Summary(NamedTuple):
    #: "running", "stopped" or "finished".
    state: str
    budget: int
    text: str
    data: dict[str, Any]


def _mark(folder: Path) -> list[Any]:
    """Return what must not have changed for a stored summary to hold."""
    status = (folder / CHECKPOINT).stat()
    return [__version__, status.st_size, status.st_mtime_ns]


def keep(folder: Path, summary: Summary) -> None:
    """Store it, if that can be done. It can always be made again."""
    with contextlib.suppress(OSError):
        record = {"version": VERSION, "of": _mark(folder), "summary": summary._asdict()}
        (folder / SUMMARY).write_text(json.dumps(record), encoding="utf-8")


def kept(folder: Path) -> Summary | None:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        if record["of"] == _mark(folder) and not in_use(folder / CHECKPOINT):
            return Summary(**record["summary"])
    return None
