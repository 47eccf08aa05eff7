"""The checkpoint: one line of JSON for each finished evaluation. docs/formats.md describes it."""

import base64
import codecs
import contextlib
import json
import math
import os
import time
import weakref
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import Timeout

from bayes_lookahead.errors import CheckpointError
from bayes_lookahead.inference.residuals.misfit import Misfit
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.known import Known
from bayes_lookahead.search.past import Evaluation, Past, Slots
from bayes_lookahead.space import Space
from bayes_lookahead.storage.disk import in_use_error, lock, sync, sync_folder
from bayes_lookahead.version import __version__

FORMAT = "bayes-lookahead checkpoint"
VERSION = 8
MAX_BYTES = 32 * 2**30
#: A record reaches the operating system at once, and the disk at most this often, in seconds.
SYNC_EVERY = 0.1
REREADS = 4
#: Nonlinear constraints are known again by their values at this many fixed points.
FINGERPRINT = 8
OPENING = json.dumps({"format": FORMAT}).encode()[:-1]


#: The checkpoints that this process holds.
_open: "weakref.WeakValueDictionary[Path, Journal]" = weakref.WeakValueDictionary()


def is_checkpoint(path: Path) -> bool:
    with path.open("rb") as file:
        return OPENING in file.read(100)


def plain(value: Any) -> Any:
    """Return numbers for JSON, in which those that are not finite must be text."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    return value if math.isfinite(value) else repr(value)


def details(response: np.ndarray | None, named: dict[str, float] | None) -> dict[str, Any]:
    """Return a record's keys for these. A response is little-endian float64 in base64."""
    record: dict[str, Any] = {"outputs": {k: plain(v) for k, v in named.items()}} if named else {}
    if response is not None:
        record["response"] = base64.b64encode(response.astype("<f8").tobytes()).decode()
    return record


def _details_in(record: dict[str, Any]) -> tuple[np.ndarray | None, dict[str, float] | None]:
    text = record.get("response")
    named = record.get("outputs")
    response = None if text is None else np.frombuffer(base64.b64decode(text), "<f8")
    return response, named and {name: float(value) for name, value in named.items()}


def header_of(
    space: Space, settings: Settings, known: Known, budget: int, name: str, source: Any
) -> dict[str, Any]:
    """Return the first record, which describes the run."""
    header = {"format": FORMAT, "version": VERSION, "release": __version__, "budget": budget}
    header |= {"name": name, "space": space.describe(), "settings": settings.describe()}
    more = list(map(details, known.responses, known.named))
    optional = {
        "details": any(more) and more,
        "source": source,
        "data": settings.data(),
        "known": plain(known.table.tolist()),
        "fingerprint": plain(fingerprint(space).tolist()),
    }
    return header | {key: value for key, value in optional.items() if value}


def fingerprint(space: Space) -> np.ndarray:
    return space.region.probed[:FINGERPRINT] if space.region else np.empty(0)


def record_of(event: Evaluation | Slots) -> dict[str, Any]:
    """Return the record of an event, for `History.take`."""
    if isinstance(event, Slots):
        return {"slots": event.size}
    x, seed, value, origin, error, constr, response, named = event
    record = {"x": x, "value": plain(value), "origin": origin, **details(response, named)}
    if constr:
        record["g"] = plain(list(constr))
    if seed is not None:
        record["seed"] = seed
    if error:
        record["error"] = error
    return record


def _crc(record: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())


def _encode(record: dict[str, Any]) -> bytes:
    return json.dumps({**record, "crc": _crc(record)}, allow_nan=False).encode() + b"\n"


def _decode(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and record.pop("crc", None) == _crc(record) else None


@dataclass
class History:
    """What a checkpoint holds."""

    header: dict[str, Any] | None = None
    past: Past = field(default_factory=Past)
    #: Where the last whole record ends, and whether its line break is missing.
    end: int = 0
    unterminated: bool = False
    #: The objective's fingerprint. Since the objective was last known to be the same: how many
    #: evaluations were made, whether the budget was raised, and the point that was asked for again.
    objective: dict[str, Any] | None = None
    unchecked: int = 0
    extended: bool = False
    repeating: list[float | None] | None = None

    def known(self, space: Space, settings: Settings) -> Known:
        rows = (self.header or {}).get("known", [])
        count = len(space.names)
        table = np.array(rows, dtype=float).reshape(-1, count + 1 + settings.n_constraints)
        more = [_details_in(one) for one in (self.header or {}).get("details", [{}] * len(table))]
        return Known(table[:, :count], table[:, count:], [m[0] for m in more], [m[1] for m in more])

    def settings(self) -> Settings:
        assert self.header
        data = self.header.get("data")
        return Settings.restore(self.header["settings"], data and Misfit.restore(data))

    def take(self, record: dict[str, Any]) -> None:
        """Apply one line of the checkpoint."""
        past = self.past
        if self.header is None:
            self.header = record
            past.budgets = [record["budget"]]
        elif "x" in record:
            x = record["x"]
            seed = record.get("seed")
            value = float(record["value"])
            constr = tuple(map(float, record.get("g", ())))
            error = record.get("error", "")
            more = _details_in(record)
            past.replay.append(Evaluation(x, seed, value, record["origin"], error, constr, *more))
            self.unchecked += 1
        elif "objective" in record:
            self.objective = record["objective"] or self.objective
            self.unchecked = 0
            self.extended = False
            self.repeating = None
        elif "repeat" in record:
            self.repeating = record["repeat"]
        elif "restart" in record:
            self.past = past.restarted()
        elif "slots" in record:
            past.replay.append(Slots(record["slots"]))
        elif "outage" in record:
            past.refund(record["outage"])
        elif "limit" in record:
            past.limit = record["limit"]
        else:
            past.budgets = [*past.budgets, record["budget"]]
            past.limit = None
            self.extended = True


def _check_version(path: Path, line: bytes) -> None:
    with contextlib.suppress(ValueError):
        if (version := json.loads(line).get("version")) not in range(1, VERSION + 1):
            raise CheckpointError(
                f"The checkpoint {path} has format version {version!r}, and this release reads up "
                f"to {VERSION}. Upgrade bayes-lookahead."
            )


def read(path: Path) -> History:
    """Read a checkpoint without locking or changing it. A torn last line is left out."""
    history = History()
    torn = 0
    if path.stat().st_size > MAX_BYTES:
        raise CheckpointError(f"{path} is over {MAX_BYTES >> 30} GiB, the limit.")
    with path.open("rb") as file:
        # An editor may have added a byte-order mark.
        start = file.read(100).removeprefix(codecs.BOM_UTF8)[: len(OPENING)]
        if not OPENING.startswith(start):
            raise CheckpointError(
                f"{path} is not a checkpoint, and was left as it is. Use another path."
            )
        file.seek(0)
        for number, line in enumerate(file, 1):
            if not line.strip():
                history.end += 0 if torn or not line.endswith(b"\n") else len(line)
                continue
            if number == 1:
                _check_version(path, line)
            if torn:
                raise CheckpointError(
                    f"Line {torn} of the checkpoint {path} is damaged. Delete that line, unless it "
                    "is the first, to go on with all the other evaluations."
                )
            if (record := _decode(line)) is None:
                if line.count(b'"crc"') > 1:  # A torn line is one record at most.
                    raise CheckpointError(
                        f"Line {number} of the checkpoint {path} holds several records. Give each "
                        "a line of its own, with a line feed at its end."
                    )
                torn = number
                continue
            history.take(record)
            history.end = history.end + len(line)
            history.unterminated = not line.endswith(b"\n")
    return history


def read_live(path: Path) -> History:
    """Read a checkpoint that may be in use. A half-written line looks like damage only briefly."""
    for _ in range(REREADS):
        with contextlib.suppress(CheckpointError):
            return read(path)
    return read(path)


class Journal:
    """An open, locked checkpoint. Nothing is written until `write` or `reserve` is called."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().resolve()
        self._size = 0
        self._promised = 0
        self._synced = 0.0
        self._prepared = False
        self._failing = False
        with contextlib.ExitStack() as stack:
            try:
                if self.path.exists() and not self.path.is_file():
                    raise CheckpointError(f"The checkpoint must be a file, and {path} is not one.")
                self.path.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(lock(self.path, wait=self.path not in _open))
                self.path.touch()
                self._file = stack.enter_context(self.path.open("r+b", buffering=0))
                self.history = read(self.path)
            except Timeout:
                if self.path in _open:
                    raise CheckpointError(
                        f"The checkpoint {path} is still open in this process, as when a notebook "
                        "cell is run again. Call close() on the first Optimizer, or use it in a "
                        "with block."
                    ) from None
                raise in_use_error(self.path) from None
            except OSError as error:
                raise CheckpointError(f"Cannot open the checkpoint {path}: {error}") from error
            self._stack = stack.pop_all()
        self._end = self.history.end
        self._unterminated = self.history.unterminated
        #: The lines that wait until the file is known to be this run's, or None once it is.
        self._held: list[dict[str, Any]] | None = [] if self.history.past.evaluations else None
        _open[self.path] = self

    def _put(self, data: bytes, at: int) -> None:
        try:
            if not self._prepared:
                self._size = self._file.truncate(self._end)
                self._prepared = True
            self._file.seek(at)
            while data:
                data = data[self._file.write(data) :]
            self._size = max(self._size, self._file.tell())
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> CheckpointError:
        return CheckpointError(
            f"Cannot write the checkpoint {self.path}: {error.strerror or error}. "
            "Once that is put right, the same call resumes."
        )

    def reserve(self, size: int) -> None:
        """Claim room for records to come, so that a full disk stops a run before an evaluation."""
        self._promised += size
        start = max(self._size, self._end)
        if (short := self._end + self._promised - start) > 0:
            try:
                self._put(b" " * short, start)
            except CheckpointError:
                self._promised -= size
                raise

    def accept(self) -> None:
        """Take the file for this run's, and write the lines that have waited for that."""
        held = self._held
        self._held = None
        for record in held or ():
            self.write(record)

    def clear(self) -> None:
        """Empty a file that holds no evaluation."""
        self._end = self._size = self._file.truncate(0)

    def write_if_room(self, record: dict[str, Any]) -> None:
        """Write a line that matters less than the evaluations for which room is reserved."""
        with contextlib.suppress(CheckpointError):
            self.reserve(size := len(_encode(record)))
            self.write(record)
            self._promised -= size

    def write(self, record: dict[str, Any]) -> None:
        if self._held is not None:
            self._held.append(record)
            return
        line = (b"\n" if self._unterminated else b"") + _encode(record)
        self._put(line, self._end)
        self._end = self._end + len(line)
        self._unterminated = False
        if time.monotonic() - self._synced > SYNC_EVERY:
            self._sync()

    def begin(self, header: dict[str, Any]) -> None:
        self.write(header)
        sync_folder(self.path.parent)

    @staticmethod
    def room(numbers: int, residuals: int) -> int:
        """Return the most bytes that an evaluation takes, without an error text."""
        return 26 * numbers + 140 + (11 * residuals + 20 if residuals else 0)

    def add(self, evaluation: Evaluation) -> None:
        """Append an evaluation."""
        self.accept()
        x, _, _, _, error, constr, response, named = evaluation
        record = record_of(evaluation._replace(error=""))
        claimed = self.room(len(x) + len(constr), 0 if response is None else len(response))
        if named:
            with contextlib.suppress(CheckpointError):
                self.reserve(more := len(json.dumps(record["outputs"])) + 14)
                claimed += more
        if error:
            with contextlib.suppress(CheckpointError):  # On a full disk the value matters more.
                self.reserve(extra := len(json.dumps(error)) + 12)
                record["error"] = error
                claimed = claimed + extra
        self.write(record)
        self._promised = max(self._promised - claimed, 0)

    def _sync(self) -> None:
        self._synced = time.monotonic()
        try:
            sync(self._file.fileno())
        except OSError as error:
            self._failing = True
            raise self._unwritable(error) from error

    def close(self) -> None:
        if _open.get(self.path) is self:
            del _open[self.path]
        with self._stack:
            if self._prepared and not self._file.closed:
                with contextlib.suppress(OSError):  # Readers skip the padding if it stays.
                    self._file.truncate(self._end)
                if not self._failing:  # A second error would hide the first, and its result.
                    self._sync()
