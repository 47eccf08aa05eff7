"""A cluster's job or a container may have no home folder that it can write."""

import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """
import bayes_lookahead as bl
from tests.support import SQUARE, rugged
r = bl.minimize(rugged, SQUARE, 100, rng=0, refine=False)
r.report({page!r})
"""


@pytest.mark.slow
def test_the_report_has_its_diagnostics_and_nothing_is_left_behind(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTENSOR", "NUMBA", "XDG"))}
    script = SCRIPT.replace("{page!r}", repr(str(tmp_path / "page.html")))
    environment = kept | {"HOME": os.devnull, "TMPDIR": str(scratch)}
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, check=True)
    assert re.search("Sound|Weak evidence|Doubtful", (tmp_path / "page.html").read_text())
    assert not list(scratch.glob("bayes-lookahead-*"))
