"""Designs of our own. The physics is from textbooks, and the prices and loads are invented."""

import numpy as np

from benchmarks.problems.designs.design import Design, Options, Range, at_least, at_most

FREQUENCIES = np.geomspace(0.3, 600, 150)
#: The inertia of each payload, and the frequency in rad/s at which it makes the arm swing.
PAYLOADS = [(0.8, 62), (1.0, 55), (1.4, 46)]


def controller(gain, integral, derivative, cutoff, notch, depth, width):
    """A PID controller with a notch, on a flexible arm. It fails if the loop is unstable.

    The objective is the root mean square of the error that a broad disturbance leaves.
    """
    top = gain * np.convolve([derivative, 1, 1 / integral], [1, depth * width * notch, notch**2])
    bottom = np.convolve([1 / cutoff, 1, 0], [1, width * notch, notch**2])
    s = 1j * FREQUENCIES
    control, sensitivity, error = np.polyval(top, s) / np.polyval(bottom, s), [], []
    for inertia, mode in PAYLOADS:
        arm = np.convolve([inertia, 0.5, 0], [1 / mode**2, 0.12 / mode, 1])
        plant = np.convolve(arm, [0.004, 1])
        if np.roots(np.polyadd(np.convolve(plant, bottom), top)).real.max() >= 0:
            return None
        response = 1 / np.polyval(plant, s)
        sensitivity.append(np.abs(1 / (1 + response * control)))
        error.append(np.trapezoid((np.abs(response) * sensitivity[-1]) ** 2, FREQUENCIES))
    return {
        "error": 1e3 * np.sqrt(np.mean(error)),
        "peak_sensitivity": np.ravel(sensitivity),
        "noise_gain": np.sqrt(np.trapezoid(np.abs(control) ** 2, FREQUENCIES) / 600),
    }


CONTROLLER = Design(
    controller,
    {
        "gain": Range(5, 200, 15, log=True),
        "integral": Range(0.2, 5, 2, log=True),
        "derivative": Range(0.05, 0.6, 0.3),
        "cutoff": Range(20, 400, 60, log=True),
        "notch": Range(30, 90, 55),
        "depth": Range(0.02, 1, 0.2),
        "width": Range(0.2, 3, 1),
    },
    "error",
    {"peak_sensitivity": at_most(1.8), "noise_gain": at_most(1500)},
)

#: At 100 mm: breaking load and axial stiffness in kN, weight in water in kN/m, and price per m.
LINES = {
    "chain": (9000, 8.5e5, 1.7, 450),
    "wire": (8000, 6e5, 0.35, 330),
    "polyester": (3000, 0.6e5, 0.02, 110),
}
#: Each storm's direction in degrees, and its force in kN on the bow.
STORMS = np.array([(325, 2200), (10, 1900), (95, 650)])


def mooring(line, anchor, lines, heading, diameter, length, pretension, ballast, pile):
    """A barge's spread mooring in 120 m of water, under three storms. Costs are in thousands."""
    breaking, axial, weight, price = np.array(LINES[line]) * (diameter / 100) ** 2
    off_bow = np.radians(STORMS[:, 0] - heading)
    force = STORMS[:, 1] * (1 + 2.2 * np.sin(off_bow) ** 2 + 0.2 * (1 - np.cos(off_bow)))
    pull = pretension + 2.6 * force / lines
    weight = weight + ballast / length
    # A shallow catenary gives up slack as it is pulled, and the line stretches.
    slack = [np.sqrt(2 * weight * 120**3 / tension) / 3 for tension in (pretension, pull)]
    offset = slack[0] - slack[1] + (pull - pretension) * length / axial
    compliance = slack[1] / (2 * pull) + length / axial
    tension = pull + 120 * weight + (2 + 2 * np.sin(off_bow) ** 2) / compliance
    uplift = np.logaddexp(0, (tension * 120 / length - weight * length / 2) / 50) * 50
    if anchor == "pile":
        holding, anchor_cost = np.hypot(tension, 3 * uplift) / (6 * pile**2), 90 + 0.25 * pile**2
    else:
        holding, anchor_cost = np.hypot(tension / 4000, uplift / 120), 110
    each = price * length / 1e3 + 0.25 * ballast + anchor_cost + 0.04 * pretension + 30
    return {
        "cost": lines * each,
        "offset": offset,
        "strength": 1.8 * tension / breaking,
        "holding": holding,
        "roll": 2 + STORMS[:, 1] / 220 * np.sin(off_bow) ** 2,
    }


MOORING = Design(
    mooring,
    {
        "line": Options(tuple(LINES)),
        "anchor": Options(("drag", "pile")),
        "lines": Range(4, 16, 12, integer=True),
        "heading": Range(0, 360, 2, periodic=True),
        "diameter": Range(40, 180, 100),
        "length": Range(300, 1500, 900),
        "pretension": Range(100, 1500, 900),
        "ballast": Range(0, 600, 100),
        "pile": Range(8, 35, 20, when={"anchor": "pile"}),
    },
    "cost",
    {"offset": at_most(12), "strength": at_most(1), "holding": at_most(1), "roll": at_most(7)},
)

#: A steel's yield stress in MPa, and its price per tonne.
GRADES = {"X42": (290, 1300), "X60": (415, 1550), "X80": (555, 2300)}
#: A pump's efficiency in thin oil, the viscosity in Pa s that halves it, and a station's price.
PUMPS = {"centrifugal": (0.84, 0.8, 2.5e6), "screw": (0.74, 20, 3.2e6)}


def pipeline(grade, pump, lagging, stations, bore, wall, heated, cover, additive, foam):
    """Waxy oil over 240 km, heated at each station, in winter and summer. It fails if it gels."""
    (strength, steel_price), (efficiency, halving, station_price) = GRADES[grade], PUMPS[pump]
    bore, wall, foam = bore / 1e3, wall / 1e3, foam / 1e3 if lagging == "foam" else 0
    ground, flow, leg = np.array([[2], [16]]), 0.16, 240e3 / stations
    outside = bore + 2 * wall + 2 * foam
    resistance = np.log(outside / (bore + 2 * wall)) / 0.04 + np.arccosh(1 + 2 * cover / outside)
    cooling = 2 * np.pi / (resistance * flow * 900 * 2000)
    celsius = ground + (heated - ground) * np.exp(-cooling * leg * np.linspace(0, 1, 9))
    if celsius.min() < 22:
        return None
    viscosity, speed = 0.3 * np.exp(-0.045 * (celsius - 20)), 4 * flow / (np.pi * bore**2)
    reynolds = 900 * speed * bore / viscosity
    turbulent = 0.316 * reynolds**-0.25 * (1 - 0.4 * additive / (additive + 25))
    friction = ((64 / reynolds) ** 3 + turbulent**3) ** (1 / 3)
    drop = friction.mean(axis=1) * leg / bore * 450 * speed**2
    pumping = stations * flow * drop * (1 + viscosity[:, -1] / halving) / efficiency
    heating = flow * 900 * 2000 * (heated - 30 + (stations - 1) * (heated - celsius[:, -1]))
    metre = 7.85 * np.pi * (bore + wall) * wall * steel_price + 90 * (cover + outside) ** 1.5
    metre += 900 * np.pi * (outside - foam) * foam + 45 * bool(foam)
    yearly = 0.1 * (240e3 * metre + stations * station_price) + 9e3 * stations * additive
    return {
        "cost": (yearly + 0.9 * pumping.mean() + 0.25 * heating.mean()) / 1e6,
        "hoop": (drop + 5e5) * bore / (2e6 * wall * 0.72 * strength),
        "arrival": celsius[:, -1],
        "slenderness": bore / wall,
        "upheaval": 2.4e6 * (heated - 10) * np.pi * bore * wall / (4e6 * np.sqrt(cover * outside)),
        "speed": speed,
    }


PIPELINE = Design(
    pipeline,
    {
        "grade": Options(tuple(GRADES)),
        "pump": Options(tuple(PUMPS)),
        "lagging": Options(("none", "foam")),
        "stations": Range(1, 10, 6, integer=True),
        "bore": Range(250, 700, 500),
        "wall": Range(4, 20, 12),
        "heated": Range(35, 85, 65),
        "cover": Range(0.6, 2.5, 1.5),
        "additive": Range(0, 80, 10),
        "foam": Range(10, 120, 50, when={"lagging": "foam"}),
    },
    "cost",
    {
        "hoop": at_most(1),
        "arrival": at_least(32),
        "slenderness": at_most(80),
        "upheaval": at_most(0.8),
        "speed": at_most(2.5),
    },
)

#: A catalyst's rates per hour at 80 °C, of the reaction and of the product's decay, and its price.
CATALYSTS = {"acid": (1.0, 0.030, 4), "resin": (0.7, 0.008, 9), "zeolite": (2.2, 0.040, 16)}


def reactor(catalyst, cooling, tanks, volume, inlet, outlet, loading, excess, coil):
    """Stirred tanks for A → B → waste, with fresh and aged catalyst. It fails if it runs away.

    The temperature goes from `inlet` to `outlet` in three zones, each of a third of the tanks.
    """
    forward, decay, price = CATALYSTS[catalyst]
    activity, hours = loading**0.8 * np.array([1, 0.7]), volume / (2 + excess)
    area = 4.8 * volume ** (2 / 3) + (coil if cooling == "coil" else 0)
    left, product, heat, runaway = np.ones(2), np.zeros(2), [], []
    for celsius in np.linspace(inlet, outlet, 3):
        warmth = 1 / 353 - 1 / (273 + celsius)
        rate = hours * forward * activity * np.exp(7000 * warmth) * excess / (0.6 + excess)
        loss = hours * decay * np.sqrt(activity) * np.exp(11000 * warmth)
        converted = left * (1 - (1 + rate) ** (-tanks / 3))
        first_tank = 420 * left * rate / (1 + rate)
        heat.append(first_tank / (0.45 * area * (celsius - 25)))
        removal = 0.45 * area + 1.1 * (2 + excess)
        runaway.append(first_tank / (1 + rate) * 7000 / (273 + celsius) ** 2 / removal)
        left, product = left - converted, (product + converted) * (1 + loss) ** (-tanks / 3)
    if np.max(runaway) > 0.85:
        return None
    vessels = tanks * (14 * volume**0.6 + 6 + (3 + 0.5 * coil if cooling == "coil" else 0))
    running = 150 + 22 * excess + price * loading * (2 + 0.15 * tanks * volume) + 0.3 * outlet
    return {
        "cost": (vessels + running) / product.mean(),
        "unreacted": left,
        "waste": 1 - left - product,
        "cooling_load": np.ravel(heat),
        "runaway": np.ravel(runaway),
    }


REACTOR = Design(
    reactor,
    {
        "catalyst": Options(tuple(CATALYSTS)),
        "cooling": Options(("jacket", "coil")),
        "tanks": Range(3, 9, 6, integer=True),
        "volume": Range(0.5, 12, 8, log=True),
        "inlet": Range(50, 120, 65),
        "outlet": Range(50, 130, 70),
        "loading": Range(0.3, 5, 1.5),
        "excess": Range(0.2, 4, 2),
        "coil": Range(2, 30, 10, when={"cooling": "coil"}),
    },
    "cost",
    {
        "unreacted": at_most(0.06),
        "waste": at_most(0.12),
        "cooling_load": at_most(0.85),
        "runaway": at_most(0.7),
    },
)

#: Nine junctions in three rows. The pumping station, 0, feeds two of them.
PIPES = [(0, 1), (0, 2), (1, 2), (2, 3), (4, 5), (5, 6), (7, 8), (8, 9)]
PIPES += [(k, k + 3) for k in range(1, 7)]
METRES = np.array([500, 900, 600, 700, 650, 750, 550, 800, 450, 500, 600, 700, 650, 500])
INFLOW = (np.eye(10)[:, [end for _, end in PIPES]] - np.eye(10)[:, [at for at, _ in PIPES]])[1:]
ELEVATIONS = np.array([4, 6, 11, 8, 10, 15, 12, 17, 20])
#: In m³/s: the evening's peak, and two fires at times of lower demand.
DEMANDS = np.outer([1, 0.6, 0.6], [0.02, 0.03, 0.02, 0.035, 0.04, 0.025, 0.02, 0.03, 0.015])
DEMANDS[[1, 2], [6, 8]] += 0.06
BALANCED, LOOPS = DEMANDS @ np.linalg.pinv(INFLOW).T, np.linalg.svd(INFLOW)[2][9:]
HEAD_LOST = np.linalg.pinv(INFLOW)


def water_network(head, **pipes):
    """A town's looped mains, by Hazen and Williams. Newton's method balances the loops."""
    bores = 1e-3 * np.array(list(pipes.values()))
    resistances, flows = 10.67 * METRES / (120**1.852 * bores**4.87), BALANCED
    for _ in range(40):
        slopes = resistances * (flows**2 + 1e-10) ** 0.426
        jacobian = 1.852 * (LOOPS * slopes[:, None]) @ LOOPS.T
        step = np.linalg.solve(jacobian, ((slopes * flows) @ LOOPS.T)[..., None])[..., 0]
        flows = flows - step @ LOOPS
        if np.abs(step).max() < 1e-12:
            break
    pressures = head - ELEVATIONS - (slopes * flows) @ HEAD_LOST
    return {
        "cost": METRES @ (20 + 1100 * bores**1.5) / 1e3 + 14 * head,
        "peak_pressure": pressures[0],
        "fire_pressure": pressures[1:].ravel(),
        "speed": (4 * np.abs(flows) / (np.pi * bores**2)).ravel(),
    }


WATER_NETWORK = Design(
    water_network,
    {"head": Range(45, 90, 70)} | {f"pipe{k}": Range(80, 500, 350) for k in range(1, 15)},
    "cost",
    {"peak_pressure": at_least(28), "fire_pressure": at_least(15), "speed": at_most(2.5)},
)

DESIGNS = {
    "controller": CONTROLLER,
    "mooring": MOORING,
    "pipeline": PIPELINE,
    "reactor": REACTOR,
    "water network": WATER_NETWORK,
}
