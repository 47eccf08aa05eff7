"""Engineering designs with simulated limits, in ten pairs that are alike in kind.

Of each pair, the name that comes first in the alphabet is for developing the search. The other is
for reporting, and must play no part in how the search is designed.
"""

import json
from pathlib import Path

from benchmarks.problems.designs import develop, report

PAIRS = [
    ("alkylation", "thrust bearing"),
    ("batch plant", "redundancy"),
    ("buck converter", "reactor"),
    ("bulkhead", "ship"),
    ("coating", "controller"),
    ("flywheel", "water network"),
    ("frequency truss", "tower"),
    ("heat sink", "pipeline"),
    ("microgrid", "mooring"),
    ("side impact", "welded joint"),
]
DEVELOP, REPORT = develop.DESIGNS, report.DESIGNS
DESIGNS = DEVELOP | REPORT
#: A file for each design, with its best point and value. `benchmarks.designs.optima` writes them.
OPTIMA = Path(__file__).parent / "optima"


def optimum(name: str) -> dict:
    return json.loads((OPTIMA / f"{name.replace(' ', '_')}.json").read_text())
