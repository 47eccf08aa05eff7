"""Models and data sets that others published, read from `../shared/real_problems.py`."""

import importlib.util
import sys
from functools import cache
from pathlib import Path

from benchmarks.problems.case import Case

SOURCE = Path(__file__).resolve().parents[3] / "shared" / "real_problems.py"
#: Each problem's number of parameters.
DIMENSIONS = {
    "Misra1a": 2, "BoxBOD": 2, "DanWood": 2, "Chwirut2": 3, "Bennett5": 3, "Eckerle4": 3,
    "Nelson": 3, "Rat42": 3, "Rat43": 4, "Roszman1": 4, "Kirby2": 5, "Hahn1": 7, "Thurber": 7,
    "ENSO": 9, "pv_single": 5, "pv_double": 7, "pv_module": 5, "battery_eis": 7, "pinene": 5,
    "lynx_hare": 6, "Perelson": 3, "Boehm": 9, "Rahman": 9, "Crauste": 12, "Bruno": 13,
    "Sneyd": 15, "Elowitz": 21, "Fiedler": 22, "Raia": 39,
}  # fmt: skip
#: The best known values are good to about this share of their size.
ACCURACY = 1e-6


@cache
def module():
    if not SOURCE.exists():
        raise FileNotFoundError(f"The real problems are read from {SOURCE}, which is missing.")
    spec = importlib.util.spec_from_file_location("real_problems", SOURCE)
    sys.modules[spec.name] = loaded = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(loaded)
    return loaded


def case(function: str, instance: int, dimensions: int) -> Case:
    """Return a problem whose targets are relative. `instance` only seeds the solver."""
    problem = module().problem(function)
    unique, unit = problem.x_best is not None, abs(problem.f_best)
    x = problem.bounds.mean(axis=1) if problem.x_witness is None else problem.x_witness
    known = problem.f_best, unique, unit, ACCURACY * unit
    return Case(problem.fun, problem.bounds, x, *known, problem.residuals)
