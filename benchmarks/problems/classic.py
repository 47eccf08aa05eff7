"""The classic named functions of `opfunu`, with their bounds cut so that no optimum is central.

The lists hold those that are deterministic, that have their stated minimum at their stated
optimum, and in which local searches from the best of 300 points found no second optimum.
"""

import warnings
import zlib

import numpy as np
from scipy import optimize

from benchmarks.problems.case import Case

SCALABLE = """
    Ackley01 Brown ChungReynolds Cigar Csendes Deceptive DeflectedCorrugatedSpring
    Exponential Griewank Katsuura Levy03 Mishra02 Salomon YaoLiu04 Zacharov
"""
FIXED = {
    2: """
    Ackley02 Adjiman BartelsConn Beale BiggsExp02 Bohachevsky1 Bohachevsky2 Bohachevsky3 Booth
    Branin02 Brent Bukin02 Bukin04 Bukin06 CamelThreeHump Chichinadze Cube Decanomial DropWave Easom
    EggCrate ElAttarVidyasagarDutta Exp2 FreudensteinRoth Giunta GoldsteinPrice Hosaki
    JennrichSampson Judge Langermann Leon Levy05 Levy13 Matyas McCormick Mishra05 Mishra06
    Mishra08 Quadratic Ursem01 VenterSobiezcczanskiSobieski Zettl Zimmerman Zirilli
    """,
    3: "BiggsExp03 BoxBetts Eckerle4 Gulf Hartmann3 HelicalValley",
    4: "BiggsExp04 Colville Corana Kowalik MieleCantrell",
    5: "BiggsExp05",
    6: "Hartmann6 Watson",
}
#: (name, dimensions)
FUNCTIONS = [(name, d) for name in SCALABLE.split() for d in (3, 5, 10)] + [
    (name, d) for d, names in FIXED.items() for name in names.split()
]


def case(function: str, instance: int, dimensions: int) -> Case:
    with warnings.catch_warnings(action="ignore"):  # Its docstrings have invalid escapes.
        from opfunu import name_based

    kind = getattr(name_based, function)
    problem = kind(ndim=dimensions) if function in SCALABLE.split() else kind()

    def fun(x):
        with np.errstate(all="ignore"):
            value = float(problem.evaluate(np.asarray(x, dtype=float)))
        return value if np.isfinite(value) else 1e30

    (low, high), x = np.array(problem.bounds, dtype=float).T, np.array(problem.x_global, float)
    # The stated optima have few digits.
    simplex = np.vstack([x, x + 1e-6 * np.diag(np.where(x < high, 1, -1) * (high - low))])
    options = {"initial_simplex": simplex, "xatol": 1e-12, "fatol": 1e-14, "maxfev": 3000}
    bounds = np.c_[low, high]
    found = optimize.minimize(fun, x, method="Nelder-Mead", bounds=bounds, options=options)
    x, rng = found.x, np.random.default_rng([zlib.crc32(function.encode()), instance, dimensions])
    # The widest range inside the stated one in which the optimum lies at a random fraction.
    fraction = rng.uniform(0.1, 0.9, dimensions)
    width = np.minimum((x - low) / fraction, (high - x) / (1 - fraction))
    cut = np.c_[x - fraction * width, x + (1 - fraction) * width]
    bounds = np.where((width > 0.05 * (high - low))[:, None], cut, bounds)
    return Case(fun, bounds, x, float(found.fun), unique=False)
