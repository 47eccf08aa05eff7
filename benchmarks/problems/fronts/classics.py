"""The classic test problems with several objectives.

ZDT is from Zitzler, Deb and Thiele (2000), and DTLZ from Deb, Thiele, Laumanns and Zitzler (2002).
Deb (2001) has the others, which are named after their authors.
"""

import numpy as np

from benchmarks.problems.fronts.problem import Problem


def _zdt(shape):
    def formulas(x):
        distance = 1 + 9 * x[1:].mean(axis=0)
        return [x[0], distance * shape(x[0] / distance, x[0])], []

    return formulas


zdt1 = _zdt(lambda ratio, _: 1 - np.sqrt(ratio))
zdt2 = _zdt(lambda ratio, _: 1 - ratio**2)
zdt3 = _zdt(lambda ratio, first: 1 - np.sqrt(ratio) - ratio * np.sin(10 * np.pi * first))


def dtlz2(x):
    radius = 1 + np.square(x[2:] - 0.5).sum(axis=0)
    up, around = np.pi / 2 * x[:2]
    direction = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
    return [radius * part for part in direction], []


def dtlz7(x):
    distance = 2 + 9 * x[2:].mean(axis=0)
    return [*x[:2], 3 * distance - (x[:2] * (1 + np.sin(3 * np.pi * x[:2]))).sum(axis=0)], []


def fonseca(x):
    centres = np.array([1, -1]) / np.sqrt(len(x))
    return [1 - np.exp(-np.square(x - centre).sum(axis=0)) for centre in centres], []


def kursawe(x):
    first = -10 * np.exp(-0.2 * np.hypot(x[:-1], x[1:]))
    second = np.abs(x) ** 0.8 + 5 * np.sin(x**3)
    return [first.sum(axis=0), second.sum(axis=0)], []


def poloni(x):
    def arm(a, b):
        weights = np.array([[0.5, -2, 1, -1.5], [1.5, -1, 2, -0.5]])
        return weights @ [np.sin(a), np.cos(a), np.sin(b), np.cos(b)]

    miss = np.square(arm(*x) - arm([1], [2])).sum(axis=0)
    return [1 + miss, (x[0] + 3) ** 2 + (x[1] + 1) ** 2], []


def binh(x):
    a, b = x
    return [4 * (a**2 + b**2), (a - 5) ** 2 + (b - 5) ** 2], [
        ((a - 5) ** 2 + b**2) / 25 - 1,
        1 - ((a - 8) ** 2 + (b + 3) ** 2) / 7.7,
    ]


def srinivas(x):
    a, b = x
    return [2 + (a - 2) ** 2 + (b - 1) ** 2, 9 * a - (b - 1) ** 2], [
        (a**2 + b**2) / 225 - 1,
        (a - 3 * b) / 10 + 1,
    ]


def tanaka(x):
    a, b = x
    return [a, b], [
        1 + 0.1 * np.cos(16 * np.arctan2(a, b)) - a**2 - b**2,
        2 * ((a - 0.5) ** 2 + (b - 0.5) ** 2) - 1,
    ]


def osyczka(x):
    a, b, c, d, e, f = x
    spread = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
    return [-spread, np.square(x).sum(axis=0)], [
        1 - (a + b) / 2,
        (a + b) / 6 - 1,
        (b - a) / 2 - 1,
        (a - 3 * b) / 2 - 1,
        ((c - 3) ** 2 + d) / 4 - 1,
        1 - ((e - 3) ** 2 + f) / 4,
    ]


PROBLEMS = {
    "ZDT1": Problem(zdt1, [(0, 1)] * 10),
    "ZDT2": Problem(zdt2, [(0, 1)] * 5),
    "ZDT3": Problem(zdt3, [(0, 1)] * 4, smooth=False),
    "DTLZ2": Problem(dtlz2, [(0, 1)] * 5),
    "DTLZ7": Problem(dtlz7, [(0, 1)] * 4),
    "Fonseca": Problem(fonseca, [(-2, 2)] * 4),
    "Kursawe": Problem(kursawe, [(-5, 5)] * 3, smooth=False),
    "Poloni": Problem(poloni, [(-np.pi, np.pi)] * 2),
    "BNH": Problem(binh, [(0, 5), (0, 3)]),
    "SRN": Problem(srinivas, [(-20, 20)] * 2),
    "TNK": Problem(tanaka, [(0, np.pi)] * 2),
    "OSY": Problem(osyczka, [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)]),
}
