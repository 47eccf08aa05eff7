"""File staging: a command on Dask workers that share no disk with us. Importing this loads Dask."""

import contextlib
import io
import secrets
import shutil
import tarfile
import tempfile
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client, get_worker

from bayes_lookahead.errors import CommandError
from bayes_lookahead.evaluation.cluster import Cluster, abandoned
from bayes_lookahead.evaluation.command import Command
from bayes_lookahead.evaluation.remote import unwrap
from bayes_lookahead.evaluation.simulator.folders import Wanted
from bayes_lookahead.evaluation.simulator.inputs import Inputs
from bayes_lookahead.evaluation.simulator.launch import Launcher
from bayes_lookahead.evaluation.simulator.outputs import Source
from bayes_lookahead.search.engine.trials import Readout

#: The most bytes of inputs to send out, and of one kept folder to bring back.
MAX_SENT = 2**30
MAX_RETURNED = 2**28
#: A scheduler that takes a node away sends these to every process on it.
EVICTIONS = ("SIGTERM", "SIGKILL", "SIGHUP")

_unpacking = threading.Lock()


def _pack_inputs(command: Command) -> tuple[Command, bytes]:
    """Return the command and an archive of its inputs. A link to an absolute path is not sent."""
    assert command.inputs is not None
    inputs = command.inputs
    data = io.BytesIO()
    size = 0
    sent = inputs.copies | {name: p for name, p in inputs.links.items() if not p.is_absolute()}

    def counted(member: tarfile.TarInfo) -> tarfile.TarInfo:
        nonlocal size
        if (size := size + member.size) > MAX_SENT:
            raise ValueError(
                f"The files to send to the workers are over {MAX_SENT >> 30} GiB. Put the large "
                "ones where the workers can read them, and link them by their absolute paths."
            )
        return member

    with tarfile.open(fileobj=data, mode="w", dereference=True) as archive:
        for name, source in sent.items():
            archive.add(command.folder / source, name, filter=counted)
    copies, links = (
        {name: Path(name) if name in sent else source for name, source in part.items()}
        for part in (inputs.copies, inputs.links)
    )
    moved = replace(command, inputs=Inputs(inputs.templates, copies, links), launcher=None)
    return moved, data.getvalue()


def _pack_folder(place: Path) -> bytes:
    """Return an archive of a folder's smallest files, as far as there is room."""
    data = io.BytesIO()
    room = MAX_RETURNED
    files = [path for path in place.rglob("*") if path.is_file() and not path.is_symlink()]
    with tarfile.open(fileobj=data, mode="w", dereference=True) as archive:
        for path in sorted(files, key=lambda path: path.stat().st_size):
            if (room := room - path.stat().st_size) >= 0:
                archive.add(path, path.relative_to(place))
    return data.getvalue()


def _unpack(data: bytes, place: Path) -> None:
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        archive.extractall(place, filter="data")


def _evaluate(
    job: tuple[dict[str, Any], Wanted], command: Command, inputs: bytes, token: str
) -> tuple[Readout | str, bytes, list[str]]:
    """Run on a worker. Returns the outputs or an error's text, any wanted folder, and warnings."""
    (values, wanted) = job
    root = Path(get_worker().local_directory) / token
    home = root / "inputs"
    with _unpacking:
        if not home.exists():
            (root / "draft").mkdir(parents=True, exist_ok=True)
            _unpack(inputs, root / "draft")
            (root / "draft").rename(home)
    command = replace(command, folder=home, launcher=Launcher())
    with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as place:
        try:
            with contextlib.closing(command):
                read = command.run_in(Path(place), values, abandoned)
        except CommandError as error:
            return str(error), _pack_folder(Path(place)), []
        warned = [w for s in command.reader.sources if isinstance(s, Source) for w in s.warned]
        return read, _pack_folder(Path(place)) if wanted.keeps(read.outputs) else b"", warned


def _tidy(token: str, dask_worker: Any) -> None:
    shutil.rmtree(Path(dask_worker.local_directory) / token, ignore_errors=True)


class Staged:
    """Runs a command on the cluster as if in a local folder. Its inputs are sent once."""

    def __init__(
        self, client: Client, command: Command, least: int | None, max_time: float | None
    ) -> None:
        self._token = f"bayes-lookahead-{secrets.token_hex(6)}"
        self.cluster = Cluster(
            client, _evaluate, (*_pack_inputs(command), self._token), least, max_time
        )
        self._warned = False

    def __call__(self, place: Path, values: dict[str, Any], wanted: Wanted) -> Readout:
        outcome, folder, warned = unwrap(self.cluster.run((values, wanted)))
        error = outcome if isinstance(outcome, str) else ""
        if any(f"was ended by {name}" in error for name in EVICTIONS):
            outcome, folder, warned = unwrap(self.cluster.run((values, wanted)))
        if warned and not self._warned:
            self._warned = True
            warnings.warn(" ".join(warned), stacklevel=1)
        if folder:
            with contextlib.suppress(OSError):  # The value matters more than its folder.
                _unpack(folder, place)
        if isinstance(outcome, str):
            raise CommandError(outcome)
        return Readout(*outcome)

    def close(self) -> None:
        self.cluster.close()
        if self.cluster.client.status == "running":
            with contextlib.suppress(Exception):
                self.cluster.client.run(_tidy, self._token, on_error="ignore", callback_timeout=5)
