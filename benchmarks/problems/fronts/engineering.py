"""Engineering problems from the RE and CRE suites (Tanabe and Ishibuchi, 2020).

Each docstring has the problem's name there, and says where ours differs. Each g is a share of its
limit. As in the suites, the last objective of an RE problem with limits is their total violation.
"""

import numpy as np

from benchmarks.problems import constrained
from benchmarks.problems.designs.develop import published as developed
from benchmarks.problems.designs.report import published as reported
from benchmarks.problems.fronts.problem import Problem

#: The listed diameters of a spring's wire, in inches, from the least that is allowed.
WIRES = np.array([0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5])


def _violation_as_objective(formulas):
    def changed(x):
        f, g = formulas(x)
        return [*f, np.maximum(g, 0).sum(axis=0)], []

    return changed


def four_bar_truss(x):
    """RE21: volume against deflection."""
    a, b, c, d = x
    volume = 200 * (2 * a + np.sqrt(2) * b + np.sqrt(c) + d)
    return [volume, 0.02 * (1 / a + np.sqrt(2) / b - np.sqrt(2) / c + 1 / d)], []


def hatch_cover(x):
    """RE24: weight, with limits on bending, shear, deflection and buckling."""
    flange, height = x
    bending = 4500 / (flange * height)
    deflection = 562 / (700 * flange * height**2)
    used = bending / 700, 4 / height, deflection / 1.5, bending / (7000 * flange**2)
    return [flange + 120 * height], [share - 1 for share in used]


def two_bar_truss(x):
    """CRE21 in the form of Deb (2001): volume against the larger stress, in narrower bounds."""
    first, second, height = x
    long, short = np.hypot([[4], [1]], height)
    stress = np.maximum(20 * long / first, 80 * short / second) / height
    return [first * long + second * short, stress], [stress / 1e5 - 1]


def welded_beam(x):
    """CRE22: cost against deflection."""
    cost, (shear, bending, weld, _, _, sag, buckling) = constrained.beam(x)
    return [cost, sag + 0.25], [shear / 13600, bending / 30000, weld / x[3], buckling / 6000]


def disc_brake(x):
    """CRE23: mass against the time to stop. The number of friction surfaces is whole."""
    inner, outer, force, surfaces = x
    area = outer**2 - inner**2
    arm = (outer**2 + outer * inner + inner**2) / (outer + inner)
    return [4.9e-5 * area * (surfaces - 1), 9.82e6 / (force * surfaces * arm)], [
        1 - (outer - inner) / 20,
        force / (3.14 * area) / 0.4 - 1,
        2.22e-3 * force * arm / area - 1,
        1 - 2.66e-2 * force * surfaces * arm / 900,
    ]


def speed_reducer(x):
    """CRE24: weight against the stress in the first shaft."""
    weight, g = constrained.reducer(x)
    first = 1100 * (g[4] + 1)
    second = 850 * (g[5] + 1)
    return [weight, first], [*g[:4], first / 1300 - 1, second / 1100 - 1, *g[6:]]


def coil_spring(x):
    """RE25 in the form of Deb (2001): volume against stress. The wire is a place in `WIRES`."""
    turns, coil, place = x
    wire = WIRES[place.round().astype(int)]
    index = coil / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stress = 8000 * wahl * coil / (np.pi * wire**3)
    stiffness = 11.5e6 * wire**4 / (8 * turns * coil**3)
    volume = np.pi**2 * coil * wire**2 * (turns + 2) / 4
    return [volume, stress], [
        (1000 / stiffness + 1.05 * (turns + 2) * wire) / 14 - 1,
        (coil + wire) / 3 - 1,
        1 - index / 3,
        300 / stiffness / 6 - 1,
        1 - 700 / stiffness / 1.25,
        stress / 189000 - 1,
        volume / 30 - 1,
    ]


def pressure_vessel(x):
    """RE23, with cost against volume and the limits kept. Plates are in sixteenths of an inch."""
    plates = x[:2] / 16
    cost, (shell, head, lacking) = constrained.vessel([*plates, *x[2:]])
    return [cost, lacking - 1296000], [shell / plates[0], head / plates[1], lacking / 1296000]


def crashworthiness(x):
    """RE34: a car's mass, its deceleration in a crash, and the intrusion of the toe board."""
    a, b, c, d, e = x
    mass = 1640.2823 + np.array([2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]) @ x
    deceleration = 6.5856 + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e)
    deceleration += b * (0.3628 * d - 1.0427) + c * (0.9738 - 0.3437 * c)
    deceleration += d * (0.8364 + 0.1764 * d)
    intrusion = -0.0551 + 0.0181 * a + c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d**2
    intrusion += b * (0.1024 - 0.0073 * a - 0.0241 * b + 0.024 * c - 0.0118 * d)
    return [mass, deceleration, intrusion], []


def rocket_injector(x):
    """RE37: the face's temperature, the length of combustion, and the tip's temperature."""
    a, h, o, t = x
    face = 0.692 + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
    face += h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
    face += o * (-0.08 + 0.0877 * o + 0.00198 * t) + t * (-0.065 + 0.0184 * t)
    length = 0.153 + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
    length += h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
    length += o * (0.424 + 0.015 * o + 0.0752 * t) + t * (0.0226 + 0.0192 * t)
    tip = 0.37 + a * (-0.205 - 0.135 * a + 0.0141 * h + 0.208 * o + 0.353 * t)
    tip += h * (0.0307 + 0.0998 * h - 0.0301 * o) + o * (0.108 - 0.226 * o - 0.0497 * t)
    tip += t * (1.019 - 0.423 * t) + h * o * (0.281 * o - 0.245 * h)
    tip += a * (0.202 * h * a - 0.281 * o * a - 0.342 * h**2 - 0.184 * t**2 - 0.281 * h * o)
    return [face, length, tip], []


def side_impact(x):
    """CRE31, by the formulas of the costly designs: mass, pubic force and the mean speed."""
    gauges = {f"gauge{k}": gauge for k, gauge in enumerate(x)}
    found = developed.side_impact("strong", "mild", 0, 0, **gauges)
    speed = (found["pillar_speed"] + found["door_speed"]) / 2
    return [found["mass"], found["pubis"], speed], developed.SIDE_IMPACT.violations(found)


def ship(x):
    """CRE32, by the formulas of the costly designs: cost a tonne, light weight and annual cargo."""
    found = reported.ship(*x)
    return [found["cost"], found["light_weight"], -found["annual_cargo"]], [
        1 - found["length_to_beam"] / 6,
        found["length_to_depth"] / 15 - 1,
        found["length_to_draught"] / 19 - 1,
        *(share - 1 for share in found["immersion"]),
        found["deadweight"] / 50000 - 1,
        1 - found["stability"] / 0.07,
    ]


_GAUGES = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]
_HULL = [(150, 274.32), (20, 32.31), (13, 25), (10, 11.71), (0.63, 0.75), (14, 18)]
PROBLEMS = {
    "four-bar truss": Problem(four_bar_truss, [(1, 3), (2**0.5, 3), (2**0.5, 3), (1, 3)]),
    "hatch cover": Problem(
        _violation_as_objective(hatch_cover), [(0.5, 4), (0.5, 50)], smooth=False
    ),
    "two-bar truss": Problem(two_bar_truss, [(1e-5, 0.01), (1e-5, 0.01), (1, 3)], smooth=False),
    "welded beam": Problem(welded_beam, [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)]),
    "disc brake": Problem(
        disc_brake, [(55, 80), (75, 110), (1000, 3000), (11, 20)], whole=("x4",), smooth=False
    ),
    "speed reducer": Problem(
        speed_reducer, constrained.DESIGNS["speed reducer"].bounds, whole=("x3",), smooth=False
    ),
    "coil spring": Problem(
        coil_spring, [(1, 70), (0.6, 3), (0, len(WIRES) - 1)], whole=("x1", "x3"), smooth=False
    ),
    "pressure vessel": Problem(
        pressure_vessel,
        [(1, 100), (1, 100), (10, 200), (10, 240)],
        whole=("x1", "x2"),
        maximized=("f2",),
        smooth=False,
    ),
    "crashworthiness": Problem(crashworthiness, [(1, 3)] * 5),
    "rocket injector": Problem(rocket_injector, [(0, 1)] * 4),
    "side impact": Problem(side_impact, _GAUGES),
    "ship": Problem(ship, _HULL, maximized=("f3",)),
    # RE41 and RE42.
    "side impact, four": Problem(_violation_as_objective(side_impact), _GAUGES, smooth=False),
    "ship, four": Problem(_violation_as_objective(ship), _HULL, maximized=("f3",), smooth=False),
}
