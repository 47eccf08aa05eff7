"""Designs from the literature. The values in use are ours."""

import numpy as np

from benchmarks.problems.designs.design import Design, Options, Range, at_least, at_most
from benchmarks.problems.designs.trusses import geometry


def redundancy(**stages):
    """Five stages in series, each of parallel parts (Kuo, Hwang and Tillman, 1978)."""
    counts, reliabilities = np.reshape(list(stages.values()), (2, 5))
    prices = 1e-5 * np.array([2.33, 1.45, 0.541, 8.05, 1.95])
    wiring = np.exp(counts / 4)
    return {
        "failure": 1 - np.prod(1 - (1 - reliabilities) ** counts),
        "volume": counts**2 @ [1, 2, 3, 4, 2],
        "cost": prices * (-1000 / np.log(reliabilities)) ** 1.5 @ (counts + wiring),
        "weight": counts * wiring @ [7, 8, 8, 6, 9],
    }


REDUNDANCY = Design(
    redundancy,
    {f"parts{k}": Range(1, 5, 2, integer=True) for k in range(1, 6)}
    | {f"reliability{k}": Range(0.5, 0.99, 0.8) for k in range(1, 6)},
    "failure",
    {"volume": at_most(110), "cost": at_most(175), "weight": at_most(200)},
    published=1 - 0.9316824,
)


def ship(length, beam, depth, draught, block, knots):
    """A bulk carrier's cost for each tonne carried (Parsons and Scott, 2004)."""
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * knots / np.sqrt(9.8065 * length)
    admiralty = 4977.06 * block**2 - 8105.61 * block + 4456.51
    admiralty += froude * (-10847.2 * block**2 + 12817 * block - 6960.32)
    power = displacement ** (2 / 3) * knots**3 / admiralty
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    deadweight = displacement - steel - outfit - 0.17 * power**0.9
    daily_fuel, sea_days = 0.19 * 24 * power / 1000 + 0.2, 5000 / (24 * knots)
    cargo = deadweight - daily_fuel * (sea_days + 5) - 2 * np.sqrt(deadweight)
    trips = 350 / (sea_days + 2 * (cargo / 8000 + 0.5))
    capital = 0.2 * 1.3 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    voyage = 105 * daily_fuel * sea_days + 6.3 * deadweight**0.8
    metacentre = 0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block)
    return {
        "cost": (capital + 40000 * deadweight**0.3 + voyage * trips) / (cargo * trips),
        "light_weight": displacement - deadweight,
        "annual_cargo": cargo * trips,
        "length_to_beam": length / beam,
        "length_to_depth": length / depth,
        "length_to_draught": length / draught,
        "immersion": [draught / (0.45 * deadweight**0.31), draught / (0.7 * depth + 0.7)],
        "deadweight": deadweight,
        "stability": (metacentre - 1 - 0.52 * depth) / beam,
    }


SHIP = Design(
    ship,
    {
        "length": Range(150, 274.32, 190),
        "beam": Range(20, 45, 28),
        "depth": Range(13, 25, 15),
        "draught": Range(10, 18, 10.5),
        "block": Range(0.63, 0.75, 0.7),
        "knots": Range(14, 18, 16.5),
    },
    "cost",
    {
        "length_to_beam": at_least(6),
        "length_to_depth": at_most(15),
        "length_to_draught": at_most(19),
        "immersion": at_most(1),
        "deadweight": at_least(25000),
        "stability": at_least(0.07),
    },
    published=7.972,
)


def thrust_bearing(radius, recess, microreyns, flow):
    """A hydrostatic bearing's loss of power, in pounds and inches (Siddall, 1982).

    It fails if the recess is as wide as the bearing, or the oil would have to be cooled.
    """
    viscosity = 1e-6 * microreyns
    rankine = 10 ** ((10.04 - np.log10(np.log10(8.122e6 * viscosity + 0.8))) / 3.55)
    if recess >= radius or rankine <= 560:
        return None
    warming, spread = 2 * (rankine - 560), np.log(radius / recess)
    friction = 9336 * flow * 0.0307 * 0.5 * warming
    film = (25 * np.pi) ** 2 * np.pi * viscosity * (radius**4 - recess**4) / (2 * friction)
    pressure = 6 * viscosity * flow * spread / (np.pi * film**3)
    return {
        "loss": (flow * pressure / 0.7 + friction) / 12,
        "load": np.pi * pressure * (radius**2 - recess**2) / (2 * spread),
        "pressure": pressure,
        "warming": warming,
        "film": film,
        "inertia": 0.0307 / (386.4 * pressure) * (flow / (2 * np.pi * radius * film)) ** 2,
        "contact": pressure / (2 * spread),
    }


THRUST_BEARING = Design(
    thrust_bearing,
    {
        "radius": Range(1, 16, 7.5),
        "recess": Range(1, 16, 6.5),
        "microreyns": Range(1, 16, 6),
        "flow": Range(1, 16, 6),
    },
    "loss",
    {
        "load": at_least(101000),
        "pressure": at_most(1000),
        "warming": at_most(50),
        "film": at_least(0.001),
        "inertia": at_most(0.001),
        "contact": at_most(5000),
    },
    published=1625.44,
)

CORNERS = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
NODES = [(-37.5, 0, 200), (37.5, 0, 200)]
NODES += [(half * x, half * y, z) for half, z in ((37.5, 100), (100, 0)) for x, y in CORNERS]
#: The bars that share a section, after the stress in ksi at which they buckle.
GROUPS = [
    (35.092, [(1, 2)]),
    (11.590, [(1, 4), (2, 3), (1, 5), (2, 6)]),
    (17.305, [(2, 5), (2, 4), (1, 3), (1, 6)]),
    (35.092, [(3, 6), (4, 5)]),
    (35.092, [(3, 4), (5, 6)]),
    (6.759, [(3, 10), (6, 7), (4, 9), (5, 8)]),
    (6.959, [(3, 8), (4, 7), (6, 9), (5, 10)]),
    (11.082, [(3, 7), (4, 8), (5, 9), (6, 10)]),
]
SIZES = [len(bars) for _, bars in GROUPS]
BUCKLING = np.repeat([stress for stress, _ in GROUPS], SIZES)
LENGTHS, STRETCH = geometry(NODES, [bar for _, bars in GROUPS for bar in bars], free=6)
LOADS = np.zeros((2, 6, 3))
LOADS[0, :2] = (0, 20, -5), (0, -20, -5)
LOADS[1, [0, 1, 2, 5]] = (1, 10, -5), (0, 10, -5), (0.5, 0, 0), (0.5, 0, 0)


def tower(**sections):
    """A pylon of 25 bars under two loads, in kips and inches (Schmit and Farshi, 1974)."""
    areas = np.repeat(list(sections.values()), SIZES)
    stiffness = STRETCH.T * (1e4 * areas / LENGTHS) @ STRETCH
    moves = np.linalg.solve(stiffness, LOADS.reshape(2, -1).T)
    stresses = 1e4 * (STRETCH @ moves).T / LENGTHS
    return {
        "mass": 0.1 * areas @ LENGTHS,
        "tension": stresses.ravel(),
        "buckling": (-stresses / BUCKLING).ravel(),
        "sway": np.abs(moves).ravel(),
    }


TOWER = Design(
    tower,
    {f"group{k}": Range(0.01, 3.4, 3) for k in range(1, 9)},
    "mass",
    {"tension": at_most(40), "buckling": at_most(1), "sway": at_most(0.35)},
    published=545.16,
)

#: Strength, Young's modulus and shear modulus in psi, and the prices of weld and bar per in³.
METALS = {
    "cast iron": (8e3, 14e6, 6e6, 1.0489, 0.0224),
    "steel": (30e3, 30e6, 12e6, 1.1047, 0.0481),
    "aluminium": (5e3, 10e6, 4e6, 1.5235, 0.2405),
    "brass": (8e3, 16e6, 6e6, 1.5584, 0.2566),
}


def welded_joint(metal, sides, weld, height, width, overlap):
    """A bracket with a choice of metal and of joint (Deb and Goyal, 1996).

    The overlap is in inches, and the other sizes in sixteenths. Their genetic algorithm found the
    same metal, joint and sizes as we did, at a cost of 1.9422 against 1.9418.
    """
    strength, young, shear, weld_price, bar_price = METALS[metal]
    weld, height, width, load, span = weld / 16, height / 16, width / 16, 6000, 14
    if sides == "two":
        seam, polar = overlap, overlap * ((height + weld) ** 2 / 4 + overlap**2 / 12)
    else:
        seam, polar = overlap + height, (weld + height + overlap) ** 3 / 12
    radius, direct = np.hypot(overlap, height + weld) / 2, load / (np.sqrt(2) * weld * seam)
    torsion = load * (span + overlap / 2) * radius / (np.sqrt(2) * weld * polar)
    stress = np.sqrt(direct**2 + direct * torsion * overlap / radius + torsion**2)
    buckling = 4.013 * np.sqrt(young * shear) * height * width**3 / (6 * span**2)
    return {
        "cost": weld_price * weld**2 * seam + bar_price * height * width * (span + overlap),
        "weld_stress": stress / (0.577 * strength),
        "bar_stress": 6 * load * span / (width * height**2 * strength),
        "buckling": buckling * (1 - height / (4 * span) * np.sqrt(young / shear)),
        "sag": 4 * load * span**3 / (young * height**3 * width),
    }


WELDED_JOINT = Design(
    welded_joint,
    {
        "metal": Options(tuple(METALS)),
        "sides": Options(("two", "four")),
        "weld": Range(1, 32, 12, integer=True),
        "height": Range(32, 320, 192, integer=True),
        "width": Range(1, 32, 12, integer=True),
        "overlap": Range(0.1, 10, 6),
    },
    "cost",
    {
        "weld_stress": at_most(1),
        "bar_stress": at_most(1),
        "buckling": at_least(6000),
        "sag": at_most(0.25),
    },
)

DESIGNS = {
    "redundancy": REDUNDANCY,
    "ship": SHIP,
    "thrust bearing": THRUST_BEARING,
    "tower": TOWER,
    "welded joint": WELDED_JOINT,
}
