import json
import signal
from typing import NamedTuple

import pytest

from bayes_lookahead.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def data(self):
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    before = signal.getsignal(signal.SIGTERM)
    yield lambda line: Outcome(main(line.split()), *capfd.readouterr())
    signal.signal(signal.SIGTERM, before)
