"""Designs of our own. The physics is from textbooks, and the prices and loads are invented."""

import numpy as np

from benchmarks.problems.designs.design import Design, Options, Range, at_least, at_most

#: A switch's resistance in Ω and its charge in C, at a die area of 1, and that area's price.
SWITCHES = {"silicon": (0.030, 16e-9, 0.35), "nitride": (0.022, 4e-9, 1.1)}
#: A core's saturation in T, its Steinmetz coefficient, and its price per cm³.
CORES = {"powder": (0.9, 9.0, 0.10), "ferrite": (0.33, 1.6, 0.16)}


def buck_converter(switch, core, kilohertz, turns, leg, gap, fill, microfarads, die):
    """From 36 to 60 V down to 12 V at 8 A. It fails where the switch's heating runs away."""
    (resistance, charge, die_price), (saturation, steinmetz, price) = SWITCHES[switch], CORES[core]
    supply, hertz, area, path = np.array([36, 60]), 1e3 * kilohertz, 1e-6 * leg**2, 8e-3 * leg
    air = path / 2000 + 1e-3 * gap / (1 + gap / leg) if core == "ferrite" else path / 60
    inductance = 4e-7 * np.pi * turns**2 * area / air
    ripple = 12 * (1 - 12 / supply) / (inductance * hertz)
    square, tesla_per_amp = 64 + ripple**2 / 12, inductance / (turns * area)
    wire = fill * 1.5 * area / turns
    winding = 2.1e-8 * turns * 6e-3 * leg / wire
    copper = winding * (64 + ripple**2 / 12 * (1 + np.sqrt(wire * hertz) / 0.25))
    iron = steinmetz * hertz**1.45 * (tesla_per_amp * ripple / 2) ** 2.4 * area * path
    conduction, switching = square * resistance / die, charge * die * hertz * (supply + 0.6 * 64)
    switching = switching + 0.25 * supply * 8 * charge * hertz
    feedback = 22 * 0.006 * conduction
    if feedback.max() >= 0.9:
        return None
    rise = 22 * (conduction + switching) / (1 - feedback)
    volume = 1e6 * area * path
    return {
        "cost": 0.6 + die_price * die + volume * (price + 0.25 * fill) + 0.05 * microfarads**0.8,
        "loss": rise / 22 + copper + iron,
        "switch_rise": rise,
        "coil_rise": 45 * (copper + iron) / volume**0.6,
        "flux": tesla_per_amp * (8 + ripple / 2) / saturation,
        "millivolts": 1e3 * ripple * (1 / (8e-6 * hertz) + 0.12) / microfarads,
        "overshoot": np.sqrt(144 + 16 * inductance / (1e-6 * microfarads)) - 12,
    }


BUCK_CONVERTER = Design(
    buck_converter,
    {
        "switch": Options(tuple(SWITCHES)),
        "core": Options(tuple(CORES)),
        "kilohertz": Range(40, 1000, 100, log=True),
        "turns": Range(4, 40, 24, integer=True),
        "leg": Range(4, 16, 11),
        "gap": Range(0.1, 2, 0.8, when={"core": "ferrite"}),
        "fill": Range(0.1, 0.5, 0.35),
        "microfarads": Range(10, 1000, 330, log=True),
        "die": Range(0.3, 5, 2.5),
    },
    "cost",
    {
        "loss": at_most(2.6),
        "switch_rise": at_most(60),
        "coil_rise": at_most(50),
        "flux": at_most(0.8),
        "millivolts": at_most(30),
        "overshoot": at_most(0.4),
    },
)

WAVELENGTHS = np.linspace(430, 670, 13)


def _reflectance(indices, thicknesses, wavelengths):
    """Return the percentage that layers on glass reflect, by the recursion for admittance."""
    admittance = 1.52
    for index, thickness in zip(indices, thicknesses, strict=True):
        phase = 2 * np.pi * index * thickness / wavelengths
        cos, sin = np.cos(phase), 1j * np.sin(phase)
        admittance = (admittance * cos + index * sin) / (cos + admittance * sin / index)
    return 100 * np.abs((1 - admittance) / (1 + admittance)) ** 2


def coating(**layers):
    """Six layers against reflection, in nm from the glass outwards. It has many local minima."""
    thicknesses = np.array(list(layers.values()))
    # The second and third rows are for a batch whose layers are all 3% too thin or too thick.
    shifted = WAVELENGTHS / np.array([[1], [0.97], [1.03]])
    reflected = _reflectance([2.1, 1.46, 2.1, 1.46, 2.1, 1.38], thicknesses, shifted)
    return {
        "reflectance": reflected.mean() + 0.3,  # The glass's other face adds this much.
        "peak": reflected.ravel(),
        "tension": thicknesses @ [0.25, -0.1, 0.25, -0.1, 0.25, 0.4],
        "total": thicknesses.sum(),
    }


COATING = Design(
    coating,
    {f"layer{k}": Range(5, 160, nm) for k, nm in enumerate((10, 40, 20, 20, 10, 110), start=1)},
    "reflectance",
    {"peak": at_most(6), "tension": at_most(65), "total": at_most(400)},
)


def flywheel(radius, rpm, **profile):
    """A steel disc with a bore, as 13 rings in plane stress. Lengths are in mm."""
    young, poisson, density, spin = 205e9, 0.3, 7850, rpm * np.pi / 30
    edges, rings = np.linspace(0.04, radius / 1e3, 14), 1e-3 * np.array(list(profile.values()))
    middle, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    volumes = 2 * np.pi * middle * width * rings
    inner, outer = np.eye(13, 14), np.eye(13, 14, 1)
    mean = (inner + outer) / 2
    strains = np.array([(outer - inner) / width, mean / middle[:, None]])
    stresses = young / (1 - poisson**2) * (strains + poisson * strains[::-1])
    stiffness = np.einsum("kri,r,krj->ij", strains, volumes, stresses)
    growth = np.linalg.solve(stiffness, density * spin**2 * (volumes * middle) @ mean)
    radial, hoop = stresses @ growth / 1e6
    return {
        "mass": density * volumes.sum() + 90 * edges[-1] ** 2,  # With its housing.
        "megajoules": density * spin**2 * volumes @ middle**2 / 2e6,
        "stress": np.sqrt(radial**2 - radial * hoop + hoop**2),
        "bore_growth": 1e3 * growth[0],
        "taper": np.r_[np.diff(rings), -np.diff(rings)] / width,
        "windage": 2e-5 * spin**2.8 * edges[-1] ** 3.6 * (edges[-1] + 5 * rings[-1]),
    }


FLYWHEEL = Design(
    flywheel,
    {"radius": Range(200, 600, 400), "rpm": Range(3000, 14000, 6000)}
    | {f"ring{k}": Range(12, 160, 100) for k in range(1, 14)},
    "mass",
    {
        "megajoules": at_least(5),
        "stress": at_most(420),
        "bore_growth": at_most(0.1),
        "taper": at_most(2),
        "windage": at_most(110),
    },
)

#: A metal's conductivity in W/(m K), its density, and its price per kg.
METALS = {"copper": (390, 8900, 13), "aluminium": (200, 2700, 7)}
#: At full speed: a fan's largest pressure in Pa and flow in m³/s, its noise in dB, and its price.
FANS = {"axial": (70, 0.030, 46, 4), "blower": (260, 0.013, 50, 5), "slim": (40, 0.018, 41, 2)}


def heat_sink(metal, fan, spreader, fins, fin, height, length, base, speed, chamber):
    """Plate fins on a 90 mm base cool a 150 W chip, clean and dusty. It fails if the fins touch.

    The channels' Nusselt number is that of Teertstra, Yovanovich and Culham (2000).
    """
    (conductivity, density, price), (pressure, flow, noise, fan_price) = METALS[metal], FANS[fan]
    fin, height, length, base = fin / 1e3, height / 1e3, length / 1e3, base / 1e3
    gap = (0.09 - fins * fin) / (fins - 1) - np.array([0, 2e-4])
    if gap.min() < 2e-4:
        return None
    # The fan's pressure falls linearly with the flow, and meets friction and the entry's loss.
    channels = (fins - 1) * gap * height
    linear = 12 * 1.9e-5 * length / gap**2 + pressure * speed * channels / flow
    velocity = (np.sqrt(linear**2 + 4 * 0.9 * pressure * speed**2) - linear) / (2 * 0.9)
    reynolds = velocity * gap**2 / (1.6e-5 * length)
    developing = 0.59 * np.sqrt(reynolds + 3.65 * np.sqrt(reynolds))
    film = 0.027 / gap * ((0.35 * reynolds) ** -3 + developing**-3) ** (-1 / 3)
    decay = np.sqrt(2 * film / (conductivity * fin))
    convection = 1 / (film * 2 * fins * length * np.tanh(decay * height) / decay)
    sheet, extra = conductivity * base, 0
    if spreader == "vapour":
        sheet, extra = sheet + 1.2 * chamber**1.5, 1.5 + 0.5 * chamber + 12 * length
    spreading = np.log(np.sqrt(0.09 * length) / 0.02) / (4 * np.pi * sheet) * (1 + 4 * length)
    mass = density * length * (0.09 * base + fins * fin * height)
    return {
        "cost": price * mass + fan_price + extra + 0.03 * fins,
        "junction": 35 + 150 * (0.06 + base / (conductivity * 1.6e-3) + spreading + convection),
        "mass": mass,
        "noise": noise + 50 * np.log10(speed) + 0.4 * velocity[0],
        "fin_aspect": height / fin,
    }


HEAT_SINK = Design(
    heat_sink,
    {
        "metal": Options(tuple(METALS)),
        "fan": Options(tuple(FANS)),
        "spreader": Options(("none", "vapour")),
        "fins": Range(10, 70, 32, integer=True),
        "fin": Range(0.3, 2, 0.7),
        "height": Range(15, 70, 45),
        "length": Range(40, 150, 90),
        "base": Range(2, 14, 8),
        "speed": Range(0.4, 1, 0.75),
        "chamber": Range(1.5, 5, 3, when={"spreader": "vapour"}),
    },
    "cost",
    {
        "junction": at_most(78),
        "mass": at_most(1.5),
        "noise": at_most(43),
        "fin_aspect": at_most(90),
    },
)

#: A battery's price per kWh, its efficiency, and its cycles at full depth.
BATTERIES = {"lead": (130, 0.8, 900), "lithium": (380, 0.94, 4500), "flow": (330, 0.72, 12000)}
HOURS = np.arange(24) + 0.5
LOAD = 4 + 3 * np.exp(-(((HOURS - 8) / 2) ** 2)) + 7 * np.exp(-(((HOURS - 19) / 2.5) ** 2))


def _sun(latitude, declinations):
    """Return the direction of the sun as (east, north, up), for each season and hour."""
    site, tilt = np.radians(latitude), np.radians(declinations)[:, None]
    angle = np.radians(15 * (HOURS - 12))
    north = np.sin(tilt) * np.cos(site) - np.cos(tilt) * np.sin(site) * np.cos(angle)
    up = np.sin(tilt) * np.sin(site) + np.cos(tilt) * np.cos(site) * np.cos(angle)
    return np.stack([-np.cos(tilt) * np.sin(angle), north, up], axis=-1)


SUN = _sun(-32, [-23, 0, 23])
#: The share of full sunlight that arrives. Mornings are misty.
CLEAR = (SUN[..., 2] > 0) * np.array([[0.8], [0.7], [0.55]]) * np.where(HOURS < 10, 0.7, 1)


def _positive(x, width):
    """Return max(x, 0), rounded off over `width`, as the mean over varying days is."""
    return width * np.logaddexp(0, x / width)


def microgrid(battery, backup, panels, tilt, azimuth, storage, depth, inverter, generator):
    """A farm's yearly cost of power, from a typical day of summer, spring and winter at 32° S."""
    price, efficiency, cycles = BATTERIES[battery]
    tilt, azimuth = np.radians([tilt, azimuth])
    normal = [np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)]
    solar = panels * CLEAR * (0.8 * _positive(SUN @ normal, 0.05) + 0.08 * (1 + np.cos(tilt)))
    surplus, deficit = (_positive(sign * (solar - LOAD), 0.5) for sign in (1, -1))
    charged = efficiency * (inverter * np.tanh(surplus / inverter)).sum(axis=1)
    needed = deficit.sum(axis=1)
    stored = (charged**-8 + (storage * depth) ** -8 + needed**-8) ** (-1 / 8)
    rating = generator if backup == "diesel" else 0
    burnt = (needed - stored) * np.tanh(8 * rating / (needed - stored))
    days = np.array([91, 183, 91])
    wear = days @ stored * depth**0.6 / cycles
    cost = 75 * panels + 45 * inverter + price * (0.06 * storage + wear) + 0.55 * days @ burnt
    return {
        "cost": cost + (500 + 90 * rating if rating else 0),
        "unserved": 100 * (needed - stored - burnt) / LOAD.sum(),
        "peak_power": rating + (inverter**-4 + (0.3 * storage) ** -4) ** -0.25,
        "land": panels * 5 * (np.cos(tilt) + 1.4 * np.sin(tilt)),
        "litres": 0.33 * days @ burnt,
    }


MICROGRID = Design(
    microgrid,
    {
        "battery": Options(tuple(BATTERIES)),
        "backup": Options(("none", "diesel")),
        "panels": Range(10, 120, 85),
        "tilt": Range(0, 70, 30),
        "azimuth": Range(0, 360, 40, periodic=True),
        "storage": Range(30, 500, 350),
        "depth": Range(0.3, 0.95, 0.5),
        "inverter": Range(5, 60, 40),
        "generator": Range(1, 15, 8, when={"backup": "diesel"}),
    },
    "cost",
    {
        "unserved": at_most(4),
        "peak_power": at_least(16),
        "land": at_most(700),
        "litres": at_most(1500),
    },
)

DESIGNS = {
    "buck converter": BUCK_CONVERTER,
    "coating": COATING,
    "flywheel": FLYWHEEL,
    "heat sink": HEAT_SINK,
    "microgrid": MICROGRID,
}
