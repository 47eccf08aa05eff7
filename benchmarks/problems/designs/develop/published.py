"""Designs from the literature. The values in use are ours."""

import numpy as np
from scipy import linalg

from benchmarks.problems.designs.design import Design, Options, Range, at_least, at_most
from benchmarks.problems.designs.trusses import geometry


def alkylation(olefin, acid, alkylate, strength, octane, ratio, performance):
    """An alkylation unit, in the form of Dembo (1976), with the optimum of Babu and Angira (2006).

    Four regressions must hold within narrow bands, so the feasible set is thin. The design in use
    is just outside it.
    """
    cost = 1.715 * olefin + 0.035 * olefin * ratio + 4.0565 * alkylate + 10 * acid
    acid_use = acid / (alkylate * strength)
    return {
        "cost": 3000 + cost - 0.063 * alkylate * octane,
        "yield_fit": [
            0.0059553571 * ratio**2 + 0.88392857 * alkylate / olefin - 0.1175625 * ratio,
            (1.1088 + 0.1303533 * ratio - 0.0066033 * ratio**2) * olefin / alkylate,
        ],
        "octane_fit": [
            (6.66173269 * ratio**2 + 172.39878 * octane - 56.596669 * strength) / 1e4
            - 0.019120592 * ratio,
            (56.85075 + 1.08702 * ratio + 0.32175 * strength - 0.03762 * ratio**2) / octane,
        ],
        "dilution_fit": [
            0.006198 * performance + (2462.3121 - 25.125634 * strength) * acid_use,
            (161.18996 + (5000 * strength - 489510) * acid_use) / performance,
        ],
        "performance_fit": [
            (44.333333 + 0.33 * performance) / octane,
            0.022556 * octane - 0.007595 * performance,
        ],
        "makeup": [0.00061 * alkylate - 0.0005 * olefin, 0.819672 * (olefin + 1) / alkylate],
        "dilution": [
            (24500 - 250 * strength) * acid_use,
            0.010204082 * strength + 1.2244898e-5 / acid_use,
        ],
        "recycle": [
            6.25e-5 * olefin * (ratio + 1) - 7.625e-5 * alkylate,
            (1.22 * alkylate + 1) / olefin - ratio,
        ],
    }


ALKYLATION = Design(
    alkylation,
    {
        "olefin": Range(1500, 2000, 1745),
        "acid": Range(1, 120, 110),
        "alkylate": Range(3000, 3500, 3048),
        "strength": Range(85, 93, 89),
        "octane": Range(90, 95, 92),
        "ratio": Range(3, 12, 8),
        "performance": Range(145, 162, 145),
    },
    "cost",
    {f"{name}_fit": at_most(1) for name in ("yield", "octane", "dilution", "performance")}
    | dict.fromkeys(("makeup", "dilution", "recycle"), at_most(1)),
    published=3000 - 1766.36,
)


def batch_plant(mixers, reactors, dryers, mixer, reactor, dryer, first, second):
    """Two products through three stages of parallel vessels (Kocis and Grossmann, 1988)."""
    counts, volumes = np.array([mixers, reactors, dryers]), np.array([mixer, reactor, dryer])
    cycles = (np.array([[8, 20, 8], [16, 4, 4]]) / counts).max(axis=1)
    return {
        "cost": 250 * counts @ volumes**0.6,
        "hours": 40000 * cycles[0] / first + 20000 * cycles[1] / second,
        "first_fill": first * np.array([2, 3, 4]) / volumes,
        "second_fill": second * np.array([4, 6, 3]) / volumes,
    }


BATCH_PLANT = Design(
    batch_plant,
    dict.fromkeys(("mixers", "reactors", "dryers"), Range(1, 3, 2, integer=True))
    | dict.fromkeys(("mixer", "reactor", "dryer"), Range(250, 2500, 1200))
    | {"first": Range(45, 625, 250), "second": Range(18, 416, 150)},
    "cost",
    {"hours": at_most(6000), "first_fill": at_most(1), "second_fill": at_most(1)},
    published=38499.8,
)


def bulkhead(flange, depth, web, plate):
    """A tanker's corrugated bulkhead, in cm (Kvalie, 1967). A web shorter than the depth fails."""
    if web < depth:
        return None
    pitch = flange + np.sqrt(web**2 - depth**2)
    inertia = plate * depth**2 * (0.2 * flange + web / 12)
    return {
        "mass": 5.885 * plate * (flange + web) / pitch,
        "modulus": plate * depth * (0.4 * flange + web / 6) / (8.94 * pitch),
        "inertia": inertia / (2.2 * (8.94 * pitch) ** (4 / 3)),
        "slenderness": (0.0156 * np.array([flange, web]) + 0.15) / plate,
    }


BULKHEAD = Design(
    bulkhead,
    {
        "flange": Range(10, 100, 50),
        "depth": Range(10, 100, 45),
        "web": Range(10, 100, 65),
        "plate": Range(1.05, 5, 2),
    },
    "mass",
    {"modulus": at_least(1), "inertia": at_least(1), "slenderness": at_most(1)},
    published=6.84296,
)

BARS = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
NODES = 9.144 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
LENGTHS, STRETCH = geometry(NODES, BARS, free=4)
#: For each bar, 1 at the free nodes that it joins.
ENDS = np.eye(6)[np.array(BARS) - 1].sum(axis=1)[:, :4]


def frequency_truss(**sections):
    """Ten bars, in cm², under limits on three natural frequencies (Grandhi and Venkayya, 1988).

    Each free node carries 454 kg. The modes change order, which gives several local minima.
    """
    areas = 1e-4 * np.array(list(sections.values()))
    masses = 2770 * areas * LENGTHS
    stiffness = STRETCH.T * (6.98e10 * areas / LENGTHS) @ STRETCH
    inertia = (ENDS.T * masses @ ENDS + np.diag(masses @ ENDS)) / 6 + 454 * np.eye(4)
    squares = linalg.eigh(stiffness, np.kron(inertia, np.eye(2)), eigvals_only=True)
    first, second, third = np.sqrt(squares[:3]) / (2 * np.pi)
    return {"mass": masses.sum(), "first": first, "second": second, "third": third}


FREQUENCY_TRUSS = Design(
    frequency_truss,
    {f"bar{k}": Range(0.645, 50, 35) for k in range(1, 11)},
    "mass",
    {"first": at_least(7), "second": at_least(15), "third": at_least(20)},
    published=524.45,
)


def side_impact(pillar_steel, floor_steel, height, position, **gauges):
    """A car's side in a crash, by the response surfaces of Gu et al. (2001), with their symbols."""
    x1, x2, x3, x4, x5, x6, x7 = gauges.values()
    x8, x9 = ({"mild": 0.192, "strong": 0.345}[steel] for steel in (pillar_steel, floor_steel))
    x10, x11 = height, position
    upper = 0.261 - 0.0159 * x1 * x2 - 0.188 * x1 * x8 - 0.019 * x2 * x7 + 0.0144 * x3 * x5
    upper += 0.0008757 * x5 * x10 + 0.08045 * x6 * x9 + 0.00139 * x8 * x11 + 1.575e-5 * x10 * x11
    middle = 0.214 + 0.00817 * x5 - 0.131 * x1 * x8 - 0.0704 * x1 * x9 + 0.03099 * x2 * x6
    middle += -0.018 * x2 * x7 + 0.0208 * x3 * x8 + 0.121 * x3 * x9 - 0.00364 * x5 * x6
    middle += 0.0007715 * x5 * x10 - 0.0005354 * x6 * x10 + 0.00121 * x8 * x11
    lower = 0.74 - 0.61 * x2 - 0.163 * x3 * x8 + 0.001232 * x3 * x10 - 0.166 * x7 * x9
    lower += 0.227 * x2**2
    upper_rib = 28.98 + 3.818 * x3 - 4.2 * x1 * x2 + 0.0207 * x5 * x10 + 6.63 * x6 * x9
    upper_rib += -7.7 * x7 * x8 + 0.32 * x9 * x10
    middle_rib = 33.86 + 2.95 * x3 + 0.1792 * x10 - 5.057 * x1 * x2 - 11 * x2 * x8
    middle_rib += -0.0215 * x5 * x10 - 9.98 * x7 * x8 + 22 * x8 * x9
    abdomen = 1.16 - 0.3717 * x2 * x4 - 0.00931 * x2 * x10 - 0.484 * x3 * x9 + 0.01343 * x6 * x10
    pubis = 4.72 - 0.5 * x4 - 0.19 * x2 * x3 - 0.0122 * x4 * x10 + 0.009325 * x6 * x10
    pillar = 10.58 - 0.674 * x1 * x2 - 1.95 * x2 * x8 + 0.02054 * x3 * x10 - 0.0198 * x4 * x10
    door = 16.45 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + 0.0432 * x9 * x10 - 0.0556 * x9 * x11
    return {
        "mass": 1.98 + 4.9 * x1 + 6.67 * x2 + 6.98 * x3 + 4.01 * x4 + 1.78 * x5 + 2.73 * x7,
        "abdomen": abdomen,
        "upper_chest": upper,
        "middle_chest": middle,
        "lower_chest": lower,
        "upper_rib": upper_rib,
        "middle_rib": middle_rib,
        "lower_rib": 46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10,
        "pubis": pubis + 0.000191 * x11**2,
        "pillar_speed": pillar + 0.028 * x6 * x10,
        "door_speed": door - 0.000786 * x11**2,
    }


SIDE_IMPACT = Design(
    side_impact,
    dict.fromkeys(("pillar_steel", "floor_steel"), Options(("mild", "strong")))
    | dict.fromkeys(("height", "position"), Range(-30, 30, 0))
    | {f"gauge{k}": Range(0.5, 1.5, 1.3) for k in range(1, 8)},
    "mass",
    {f"{part}_chest": at_most(0.32) for part in ("upper", "middle", "lower")}
    | {f"{part}_rib": at_most(32) for part in ("upper", "middle", "lower")}
    | {"abdomen": at_most(1), "pubis": at_most(4)}
    | {"pillar_speed": at_most(9.9), "door_speed": at_most(15.7)},
    published=22.843,
)

DESIGNS = {
    "alkylation": ALKYLATION,
    "batch plant": BATCH_PLANT,
    "bulkhead": BULKHEAD,
    "frequency truss": FREQUENCY_TRUSS,
    "side impact": SIDE_IMPACT,
}
