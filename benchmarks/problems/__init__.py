"""The families of test problems, each split into instances to develop on and to report."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

from benchmarks.problems import (
    bowls,
    classic,
    composed,
    curves,
    more_wild,
    networks,
    own,
    planted,
    real,
    suites,
)
from benchmarks.problems.case import Case

DIMENSIONS = (2, 3, 5, 10)
INSTANCES = {"develop": (1, 2, 3), "report": (6, 7, 8)}


def _numbered(count, dimensions=DIMENSIONS):
    return list(product(map(str, range(1, count + 1)), dimensions))


#: Each family's title, its builder, and its (function, dimensions) or what lists them.
FAMILIES = {
    "bbob": ("BBOB", suites.bbob, _numbered(24)),
    "own": ("our own", own.case, list(product(own.FUNCTIONS, DIMENSIONS))),
    "ma-bbob": ("MA-BBOB", suites.ma_bbob, _numbered(12)),
    "classic": ("classic", classic.case, classic.FUNCTIONS),
    "cec": ("CEC 2022", suites.cec, _numbered(12, [10])),
    "gkls": ("GKLS", suites.gkls, _numbered(14, suites.GKLS_CLASSES)),
    "bbob-20": ("BBOB, D = 20", suites.bbob, _numbered(24, [20])),
    "own-20": ("our own, D = 20", own.case, list(product(own.FUNCTIONS, [20]))),
    "bowls": ("bowls", bowls.case, _numbered(bowls.COUNT)),
    "composed": ("composed", composed.case, composed.FUNCTIONS),
    "real": ("real", real.case, list(real.DIMENSIONS.items())),
    "planted": ("planted", planted.case, planted.FUNCTIONS),
    "curves": ("our own curves", curves.case, curves.FUNCTIONS),
    "wide-curves": ("the same in wide bounds", curves.wide_case, curves.FUNCTIONS),
    "worst-curves": ("their largest error", curves.worst_case, curves.FUNCTIONS),
    "networks": ("our own networks", networks.case, networks.FUNCTIONS),
    "more-wild": ("Moré-Wild", more_wild.case, more_wild.functions),
}
#: The families of test functions in up to ten dimensions.
STANDARD = list(FAMILIES)[:6]


class Problem(NamedTuple):
    family: str
    function: str
    instance: int
    dimensions: int


@lru_cache(maxsize=4096)
def build(problem: Problem) -> Case:
    return FAMILIES[problem.family][1](*problem[1:])


def _functions(family: str):
    listed = FAMILIES[family][2]
    return listed() if callable(listed) else listed


def problems(families, split: str) -> list[Problem]:
    return with_instances(families, INSTANCES[split])


def with_instances(families, instances) -> list[Problem]:
    return [
        Problem(family, function, instance, dimensions)
        for instance in instances
        for family in families
        for function, dimensions in _functions(family)
    ]
