"""The lightest I-beam that carries 20 kN in the middle of a 3 m span.

Sizes are in mm, stresses in MPa, densities in g/cm³ and the mass in kg.
"""

import bayes_lookahead as bl

METALS = {"steel": (210e3, 7.85, 160), "aluminium": (70e3, 2.7, 110), "titanium": (114e3, 4.4, 400)}


def beam(p):  # Your simulation goes here. This is an I-beam with 20 kN on a span of 3 m.
    modulus, density, allowed = METALS[p["metal"]]
    h, b, web, flange = p["height"], p["width"], p["web"], p["flange"]
    inertia = (b * h**3 - (b - web) * (h - 2 * flange) ** 3) / 12
    mass = 3e-3 * density * (2 * b * flange + web * (h - 2 * flange))
    stress, sag = 7.5e6 * h / inertia, 1.125e13 / (modulus * inertia)
    buckling = stress / modulus * max((b / flange) ** 2, (h / web) ** 2 / 10)
    return {"mass": mass, "sag": sag, "overload": stress / allowed, "buckling": buckling}


sizes = {"height": (80, 240), "width": (40, 160), "web": (2, 12), "flange": (3, 20)}
bounds = {"metal": bl.Choice(METALS), **sizes}
today = {"metal": "steel", "height": 180, "width": 90, "web": 5, "flange": 8}
limits = ["sag <= 6", "overload <= 1", "buckling <= 0.3"]
r = bl.minimize(beam, bounds, 80, objective="mass", constraints=limits, x0=today, rng=0)
print(r)
r.report("report.html")
