"""Problems with two to four objectives, in pairs that are alike in kind.

The first of each pair is for designing the search. The second is for reporting, and must play no
part in how the search is designed.
"""

from benchmarks.problems.fronts import bbob, classics, engineering

PAIRS = [
    ("four-bar truss", "hatch cover"),
    ("two-bar truss", "welded beam"),
    ("disc brake", "speed reducer"),
    ("coil spring", "pressure vessel"),
    ("BNH", "SRN"),
    ("TNK", "OSY"),
    ("ZDT1", "sphere/sphere"),
    ("ZDT2", "Fonseca"),
    ("ZDT3", "Kursawe"),
    ("sphere/Rosenbrock", "sphere/ellipsoid"),
    ("ridge/powers", "sector/ridge"),
    ("sphere/Gallagher", "Poloni"),
    ("DTLZ2", "DTLZ7"),
    ("crashworthiness", "rocket injector"),
    ("side impact", "ship"),
    ("side impact, four", "ship, four"),
]
PROBLEMS = engineering.PROBLEMS | classics.PROBLEMS | bbob.PROBLEMS
DESIGNED_ON = {name: PROBLEMS[name] for name, _ in PAIRS}
HELD_OUT = {name: PROBLEMS[name] for _, name in PAIRS}
HALVES = {"held-out": HELD_OUT, "designed-on": DESIGNED_ON}
