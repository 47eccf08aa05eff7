"""An external program as the objective. No shell is involved."""

import contextlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from bayes_lookahead.errors import CommandError
from bayes_lookahead.evaluation.resources import own_needs
from bayes_lookahead.evaluation.simulator.inputs import Inputs
from bayes_lookahead.evaluation.simulator.launch import Launcher
from bayes_lookahead.evaluation.simulator.logs import Log
from bayes_lookahead.evaluation.simulator.outputs import ReadError
from bayes_lookahead.evaluation.simulator.placeholders import fill_word
from bayes_lookahead.evaluation.simulator.reader import Reader
from bayes_lookahead.formulas import Formula, FormulaError, with_derived
from bayes_lookahead.search.engine.trials import Readout
from bayes_lookahead.search.known_outputs import Rescore

#: A failure shows this many characters of each output's end.
SHOWN = 700
#: In a folder of its own, a program's outputs are kept under these names.
LOGS = ("command.stdout", "command.stderr")


def _ending(name: str, log: Log) -> str:
    text = log.tail()
    if len(text) > SHOWN:
        text = text[-SHOWN:].partition("\n")[2] or text[-SHOWN:]
    return f"\nIts {name} ends:\n{text}" if text else ""


@dataclass
class Command:
    """A program as an objective: it fills `{name}` in the arguments, runs it, and reads the result.

    All values that exist are also sent as JSON. `folder` is the problem's. With `inputs`, each
    evaluation needs another, for `run_in`.
    """

    arguments: Sequence[str]
    folder: Path
    timeout: float | None
    reader: Reader = field(default_factory=Reader)
    inputs: Inputs | None = None
    #: Further placeholders. Each may use the parameters, and those before it.
    derived: Mapping[str, Formula] = field(default_factory=dict)
    launcher: Launcher | None = field(default_factory=Launcher, compare=False, repr=False)
    #: What fills the placeholder of each conditional parameter, where that is absent.
    stand_ins: Mapping[str, Any] = field(default_factory=dict)

    def words(self, values: Mapping[str, Any]) -> list[str]:
        return [fill_word(word, values) for word in self.arguments]

    def _with_derived(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values for formulas, with None for those that are absent."""
        return with_derived({**dict.fromkeys(self.stand_ins), **params}, self.derived)

    def placeholders(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values with the derived ones. A deck needs a stand-in for any absent one."""
        try:
            values = self._with_derived(params)
            for name in [n for n, value in values.items() if value is None and n not in params]:
                formula = self.derived.get(name)
                values[name] = formula(values) if formula else self.stand_ins[name]
            return values
        except FormulaError as error:
            raise CommandError(f"The command was not run: {error}.") from None

    def _scope(self, params: Mapping[str, Any], named: Mapping[str, float]) -> dict[str, Any]:
        return {**named, **self._with_derived(params)}

    @property
    def rescore(self) -> Rescore:
        """How known points are judged. A front needs only the outputs that its formulas use."""
        reader = self.reader
        called = [limit.name for limit in reader.limits]
        names = list(reader.named)
        if reader.objectives:
            formulas = [*reader.objectives, *(limit.source for limit in reader.limits)]
            used = {name for one in formulas if isinstance(one, Formula) for name in one.names}
            names = [name for name in names if name in used or name in called]
        computed = isinstance(reader.value, Formula)
        front = reader.objectives, self._scope, list(reader.named)
        return Rescore(names, bool(called), self._recompute, called, computed, *front)

    def _recompute(
        self, params: Mapping[str, Any], old: list[float], named: Mapping[str, float]
    ) -> list[float]:
        """Return a known point's value and each g, by the formulas and bounds as they are now."""
        try:
            return self.reader.recompute(self._scope(params, named), old)
        except FormulaError:
            return [math.nan] * (1 + len(self.reader.limits) + self.reader.following)

    @own_needs()
    def __call__(self, params: dict[str, Any], seed: int | None = None) -> Readout:
        """Run it in the problem's folder."""
        values = params if seed is None else {**params, "seed": seed}
        with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
            return self._run(self.folder, values, (out, err), bool)

    @own_needs()
    def run_in(
        self, place: Path, values: Mapping[str, Any], abandoned: Callable[[], bool] = bool
    ) -> Readout:
        """Run it in an empty folder."""
        assert self.inputs is not None
        self.inputs.lay_out(self.folder, place, self.placeholders(values))
        with contextlib.ExitStack() as stack:
            out, err = (stack.enter_context((place / name).open("w+b")) for name in LOGS)
            return self._run(place, values, (out, err), abandoned)

    def _run(
        self,
        place: Path,
        values: Mapping[str, Any],
        files: tuple[IO[bytes], IO[bytes]],
        abandoned: Callable[[], bool],
    ) -> Readout:
        assert self.launcher
        words = self.words(self.placeholders(values))
        params = values
        values = self._with_derived(params)
        before = self.reader.before(place)
        if os.name == "nt" and os.path.dirname(words[0]):  # Windows does not look in `cwd`.
            words[0] = shutil.which(place.resolve() / words[0]) or words[0]
        given = (
            json.dumps({k: v for k, v in values.items() if v is not None or k in params}).encode()
            + b"\n"
        )
        problem = self.launcher.run(words, place, given, files, self.timeout, abandoned)
        stdout = Log(files[0])
        if not problem:
            try:
                return self.reader.read(place, stdout, before, values)
            except ReadError as error:
                problem = str(error)
        endings = _ending("stdout", stdout) + _ending("stderr", Log(files[1]))
        raise CommandError(f"The command {problem}.{endings}")

    def close(self) -> None:
        """End the commands that are still running, with their children."""
        if self.launcher:
            self.launcher.close()
