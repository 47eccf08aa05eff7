"""Published constrained problems: engineering designs, and the G series of CEC 2006.

Each function returns the objective and its constraints, which are met where they are at most 0.
The formulas and optima are those of Liang et al. (2006), Coello (2000), Sandgren (1990), Golinski
(1973) and Nowacki (1974).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    fun: Callable
    bounds: list
    x: list
    minimum: float
    #: The grid of each parameter that has one.
    steps: tuple = ()


def vessel(x):
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * length + 4 / 3 * np.pi * radius**3
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - volume]


def spring(x):
    wire, coil, turns = x
    stress = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return (turns + 2) * coil * wire**2, [
        1 - coil**3 * turns / (71785 * wire**4),
        stress + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def beam(x):
    weld, length, height, width = x
    load, span, young, shear = 6000, 14, 30e6, 12e6
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (np.sqrt(2) * weld * length)
    torsion = load * (span + length / 2) * radius / inertia
    buckling = 4.013 * young * height * width**3 / 6 / span**2
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * shear))
    bar = 0.04811 * height * width * (span + length)
    return 1.10471 * weld**2 * length + bar, [
        np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2) - 13600,
        6 * load * span / (width * height**2) - 30000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        0.125 - weld,
        4 * load * span**3 / (young * height**3 * width) - 0.25,
        load - buckling,
    ]


def reducer(x):
    face, module, teeth, first, second, a, b = x
    weight = 0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
    weight += -1.508 * face * (a**2 + b**2) + 7.4777 * (a**3 + b**3)
    return weight + 0.7854 * (first * a**2 + second * b**2), [
        27 / (face * module**2 * teeth) - 1,
        397.5 / (face * module**2 * teeth**2) - 1,
        1.93 * first**3 / (module * teeth * a**4) - 1,
        1.93 * second**3 / (module * teeth * b**4) - 1,
        np.sqrt((745 * first / (module * teeth)) ** 2 + 16.9e6) / (110 * a**3) - 1,
        np.sqrt((745 * second / (module * teeth)) ** 2 + 157.5e6) / (85 * b**3) - 1,
        module * teeth / 40 - 1,
        5 * module / face - 1,
        face / (12 * module) - 1,
        (1.5 * a + 1.9) / first - 1,
        (1.1 * b + 1.9) / second - 1,
    ]


def g01(x):
    value = 5 * x[:4].sum() - 5 * x[:4] @ x[:4] - x[4:].sum()
    pairs = [2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    return value, [*pairs, *(x[9:12] - 8 * x[:3]), *(x[9:12] - 2 * x[3:9:2] - x[4:9:2])]


def g04(x):
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    value = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return value, [u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g06(x):
    a, b = x
    value = (a - 10) ** 3 + (b - 20) ** 3
    return value, [100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81]


def g07(x):
    a, b, c, d, e, f, g, h, i, j = x
    value = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    value += 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2
    return value + 45, [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def g08(x):
    a, b = x
    value = -(np.sin(2 * np.pi * a) ** 3) * np.sin(2 * np.pi * b) / (a**3 * (a + b))
    return value, [a**2 - b + 1, 1 - a + (b - 4) ** 2]


def g09(x):
    a, b, c, d, e, f, g = x
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2
    return value + g**4 - 4 * f * g - 10 * f - 8 * g, [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def g10(x):
    a, b, c, d, e, f, g, h = x
    return a + b + c, [
        0.0025 * (d + f) - 1,
        0.0025 * (e + g - d) - 1,
        0.01 * (h - e) - 1,
        -a * f + 833.33252 * d + 100 * a - 83333.333,
        -b * g + 1250 * e + b * d - 1250 * d,
        -c * h + 1250000 + c * e - 2500 * e,
    ]


def g12(x):
    nearest = np.clip(np.rint(x), 1, 9)
    return np.square(x - 5).sum() / 100 - 1, [np.square(x - nearest).sum() - 0.0625]


def g24(x):
    a, b = x
    return -a - b, [
        -2 * a**4 + 8 * a**3 - 8 * a**2 + b - 2,
        -4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a + b - 36,
    ]


def truss(x):
    a, b = x
    stiffness = np.sqrt(2) * a**2 + 2 * a * b
    stresses = [(np.sqrt(2) * a + b) / stiffness, b / stiffness, 1 / (a + np.sqrt(2) * b)]
    return 100 * (2 * np.sqrt(2) * a + b), [2 * stress - 2 for stress in stresses]


_VESSEL = [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2
DESIGNS = {
    "pressure vessel": Design(vessel, _VESSEL, [0.778169, 0.384649, 40.319619, 200], 5885.3327736),
    "the same, in plates": Design(
        vessel, _VESSEL, [0.8125, 0.4375, 42.098446, 176.636596], 6059.714335048, (0.0625, 0.0625)
    ),
    "spring": Design(
        spring, [(0.05, 2), (0.25, 1.3), (2, 15)], [0.051689, 0.356718, 11.288966], 0.012665232788
    ),
    "welded beam": Design(
        beam,
        [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        [0.205730, 3.470489, 9.036624, 0.205730],
        1.7248523086,
    ),
    "speed reducer": Design(
        reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        [3.5, 0.7, 17, 7.3, 7.715320, 3.350215, 5.286654],
        2994.471066147,
        (None, None, 1),
    ),
    "three-bar truss": Design(truss, [(0, 1)] * 2, [0.788675, 0.408248], 263.895843376),
    "G01": Design(g01, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], [1] * 9 + [3] * 3 + [1], -15),
    "G04": Design(
        g04,
        [(78, 102), (33, 45)] + [(27, 45)] * 3,
        [78, 33, 29.995256, 45, 36.775813],
        -30665.5386717834,
    ),
    "G06": Design(g06, [(13, 100), (0, 100)], [14.095, 0.842961], -6961.81387558015),
    "G07": Design(
        g07,
        [(-10, 10)] * 10,
        [
            2.171996,
            2.363683,
            8.773926,
            5.095984,
            0.990655,
            1.430574,
            1.321644,
            9.828726,
            8.280092,
            8.375927,
        ],
        24.30620906818,
    ),
    "G08": Design(g08, [(0, 10)] * 2, [1.227971, 4.245373], -0.0958250414180359),
    "G09": Design(
        g09,
        [(-10, 10)] * 7,
        [2.330499, 1.951372, -0.477541, 4.365726, -0.624487, 1.038131, 1.594227],
        680.630057374402,
    ),
    "G10": Design(
        g10,
        [(100, 10000)] + [(1000, 10000)] * 2 + [(10, 1000)] * 5,
        [
            579.306685,
            1359.970678,
            5109.970657,
            182.0177,
            295.601174,
            217.9823,
            286.416526,
            395.601174,
        ],
        7049.24802052867,
    ),
    "G12": Design(g12, [(0, 10)] * 3, [5, 5, 5], -1),
    "G24": Design(g24, [(0, 3), (0, 4)], [2.329520, 3.178493], -5.50801327159536),
}
