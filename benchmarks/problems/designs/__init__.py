"""Engineering designs with simulated limits, in ten pairs that are alike in kind.

Of each pair, the name that comes first in the alphabet is for developing the search. The other is
for reporting, and must play no part in how the search is designed.
"""

import json
from pathlib import Path

from benchmarks.problems.designs.develop import own, published

DEVELOP = published.DESIGNS | own.DESIGNS
DESIGNS = DEVELOP
#: A file for each design, with its best point and value. `benchmarks.designs.optima` writes them.
OPTIMA = Path(__file__).parent / "optima"


def optimum(name: str) -> dict:
    return json.loads((OPTIMA / f"{name.replace(' ', '_')}.json").read_text())
