"""Small models with several objectives, each made from a generator, with its true front.

The designs of each front follow from the conditions for a least weighted sum, or from the way in
which the model is built. No search finds them.
"""

from itertools import product
from typing import NamedTuple

import moocore
import numpy as np

from benchmarks.problems.fronts.problem import Problem

#: Places along a front of two objectives.
ALONG = np.linspace(0, 1, 2001)
#: Weights of three objectives.
_TRIANGLE = np.array([(a, b, 150 - a - b) for a in range(151) for b in range(151 - a)]) / 150


class Model(NamedTuple):
    problem: Problem
    #: The designs of the true front, and its extent in each objective.
    designs: np.ndarray
    extent: np.ndarray


def _model(formulas, ranges, candidates, **kinds):
    """The designs of the front are among the candidates."""
    problem = Problem(formulas, ranges, **kinds)
    x, f = problem.feasible(candidates)
    best = moocore.is_nondominated(f)
    return Model(problem, x[best], np.ptp(f[best], axis=0))


class _Members:
    """A structure whose mass is sum(c x), and whose deflection is sum(k / x^p), for sizes x."""

    def __init__(self, rng, count):
        self.power = rng.choice([1, 2, 3])
        self.low = rng.uniform(0.8, 1.5, count)
        self.high = self.low * rng.uniform(2.5, 5, count)
        self.masses, self.loads = 10 ** rng.uniform(-0.5, 0.5, (2, count))
        self.ranges = list(zip(self.low, self.high, strict=True))

    def objectives(self, x):
        return [self.masses @ x, self.loads @ x ** -float(self.power)]

    def stresses(self, x):
        return self.loads[:, None] / x**self.power

    def best(self):
        """Each size is in proportion to (k / c)^(1 / (p + 1)), as far as its bounds allow."""
        return self.scaled((self.loads / self.masses) ** (1 / (self.power + 1)))

    def scaled(self, shape):
        """Return the multiples of a shape in bounds, from the least sizes to the largest."""
        factors = np.geomspace(min(self.low / shape), max(self.high / shape), len(ALONG))
        return np.clip(np.outer(factors, shape), self.low, self.high)


class _Bowls:
    """Convex quadratics, each 0 at a point of its own and about 1 at the others' points."""

    def __init__(self, rng, count, number):
        self.centres = rng.uniform(-2, 2, (number, count))
        axes = np.linalg.qr(rng.normal(size=(number, count, count)))[0]
        self.roots = 10 ** rng.uniform(-0.4, 0.4, (number, count, 1)) * axes
        self.roots /= np.sqrt(np.max(self.objectives(self.centres.T), axis=1))[:, None, None]
        weights = np.c_[ALONG, 1 - ALONG] if number == 2 else _TRIANGLE
        hessians = self.roots.mT @ self.roots
        pulls = np.tensordot(weights, hessians @ self.centres[..., None], 1)
        self.best = np.linalg.solve(np.tensordot(weights, hessians, 1), pulls)[..., 0]
        below, above = rng.uniform(0.5, 3, (2, count))
        self.ranges = list(zip(self.best.min(0) - below, self.best.max(0) + above, strict=True))

    def objectives(self, x):
        return list(np.square(self.roots @ (x - self.centres[..., None])).sum(axis=1))


class _Valley:
    """A curved path through the unit cube, along its first axis."""

    def __init__(self, rng, count, apart_from=None):
        self.knots = rng.uniform(0.1, 0.9, (count - 1, 3))
        if apart_from:
            side = np.sign(0.5 - apart_from.knots.mean(axis=1, keepdims=True))
            self.knots = np.clip(apart_from.knots + side * rng.uniform(0.3, 0.5), 0.02, 0.98)
        self.mixing = np.eye(count - 1) + 0.3 * rng.normal(size=(count - 1, count - 1))
        self.ranges = [(0, 1)] * count
        self.best = np.c_[ALONG, self.path(ALONG).T]

    def path(self, t):
        return self.knots @ [(1 - t) ** 2, 2 * t * (1 - t), t**2]

    def height(self, x):
        return np.square(self.mixing @ (x[1:] - self.path(x[0]))).sum(axis=0)


def sizing(rng):
    """Mass against deflection. The front is convex, and sizes reach their bounds along it."""
    members = _Members(rng, rng.integers(2, 7))
    return _model(lambda x: (members.objectives(x), []), members.ranges, members.best())


def stress_limits(rng):
    """The same, with a limit on each member's stress. They bind at the light end."""
    members = _Members(rng, rng.integers(2, 6))
    least = members.low * (members.high / members.low) ** rng.uniform(0.2, 0.6, len(members.low))
    allowed = (1 + 1e-12) * members.stresses(least[:, None])
    return _model(
        lambda x: (members.objectives(x), list(members.stresses(x) / allowed - 1)),
        members.ranges,
        np.maximum(members.best(), least),
    )


def resonance(rng):
    """A band of natural frequencies is forbidden, which cuts the front in two."""
    members = _Members(rng, rng.integers(2, 6))
    best = members.best()

    def frequency(x):
        return members.objectives(x)[1] ** -0.5

    low, high = frequency(best[[0, -1]].T)
    middle = low + rng.uniform(0.3, 0.6) * (high - low)
    band = rng.uniform(0.08, 0.2) * (high - low)
    return _model(
        lambda x: (members.objectives(x), [1 - np.square((frequency(x) - middle) / band)]),
        members.ranges,
        best,
    )


def largest_stresses(rng):
    """Mass against the largest stress. The front lies on the kinks, where stresses are equal."""
    members = _Members(rng, rng.integers(2, 6))
    best = members.scaled(members.loads ** (1 / members.power))
    # Once one member is at its upper bound, the largest stress can fall no further.
    least = members.stresses(members.high[:, None]).max()
    return _model(
        lambda x: ([members.masses @ x, members.stresses(x).max(axis=0)], []),
        members.ranges,
        np.minimum(best, (members.loads / least) ** (1 / members.power)),
    )


def materials(rng):
    """A choice of material. The lightest owns one end of the front, and the stiffest the other."""
    members = _Members(rng, rng.integers(2, 5))
    kinds = rng.integers(3, 5)
    density = rng.permutation(np.cumprod(rng.uniform(1.2, 1.6, kinds)))
    stiffness = density**members.power * rng.uniform(0.9, 1.1, kinds)

    def formulas(x):
        mass, deflection = members.objectives(x[:-1])
        kind = x[-1].round().astype(int)
        return [mass * density[kind], deflection / stiffness[kind]], []

    last = (f"x{len(members.ranges) + 1}",)
    best = np.vstack([np.c_[members.best(), np.full(len(ALONG), kind)] for kind in range(kinds)])
    return _model(formulas, [*members.ranges, (0, kinds - 1)], best, whole=last, options=last)


def whole_numbers(rng):
    """Two of the sizes are numbers of plates."""
    members = _Members(rng, rng.integers(3, 6))
    most = rng.integers(4, 9, 2)
    sizes = members.best()[:, 2:]
    plates = product(*(range(1, count + 1) for count in most))
    return _model(
        lambda x: (members.objectives(x), []),
        [(1, most[0]), (1, most[1]), *members.ranges[2:]],
        np.vstack([np.c_[np.tile(counts, (len(sizes), 1)), sizes] for counts in plates]),
        whole=("x1", "x2"),
    )


def two_load_cases(rng):
    """Three objectives: mass, and the deflection under each of two loads."""
    members = _Members(rng, rng.integers(3, 6))
    other = 10 ** rng.uniform(-1, 0.5, len(members.loads))
    mixed = np.linspace(members.loads, other, 60) / members.masses
    return _model(
        lambda x: ([*members.objectives(x), other @ x ** -float(members.power)], []),
        members.ranges,
        np.vstack([members.scaled(shape)[::5] for shape in mixed ** (1 / (members.power + 1))]),
    )


def two_targets(rng):
    """The squared errors from two targets, on scales that differ widely."""
    bowls = _Bowls(rng, rng.integers(2, 7), 2)
    units = 10 ** rng.uniform(-3, 3, (2, 1))
    return _model(lambda x: (list(units * bowls.objectives(x)), []), bowls.ranges, bowls.best)


def three_targets(rng):
    """The squared errors from three targets."""
    bowls = _Bowls(rng, rng.integers(3, 6), 3)
    return _model(lambda x: (bowls.objectives(x), []), bowls.ranges, bowls.best)


def saturating_losses(rng):
    """Two losses that level off away from their targets, so that the front is concave."""
    bowls = _Bowls(rng, rng.integers(2, 5), 2)
    rates = rng.uniform(5, 15, (2, 1))
    return _model(
        lambda x: (list(1 - 1 / (1 + rates * bowls.objectives(x))), []), bowls.ranges, bowls.best
    )


def idle_parameters(rng):
    """Two targets for a few of ten parameters."""
    used = np.sort(rng.choice(10, rng.integers(2, 4), replace=False))
    bowls = _Bowls(rng, len(used), 2)
    ranges = np.tile([0.0, 1.0], (10, 1))
    ranges[used] = bowls.ranges
    best = np.zeros((len(ALONG), 10))
    best[:, used] = bowls.best
    return _model(lambda x: (bowls.objectives(x[used]), []), list(map(tuple, ranges)), best)


def curved_limits(rng):
    """Two linear costs within an ellipsoid. The whole front lies on the limit."""
    count = rng.integers(2, 6)
    axes = np.linalg.qr(rng.normal(size=(count, count)))[0] * rng.uniform(1.5, 3, count)
    centre = rng.uniform(-1, 1, count)
    first, across = np.linalg.qr(rng.normal(size=(count, 2)))[0].T
    angle = rng.uniform(1, 2.5)
    prices = np.array([first, np.cos(angle) * first + np.sin(angle) * across])
    turned = np.outer(np.cos(angle * ALONG), first) + np.outer(np.sin(angle * ALONG), across)

    def formulas(x):
        z = np.linalg.solve(axes, x - centre[:, None])
        return list(3 + prices @ z), [np.square(z).sum(axis=0) - 1]

    return _model(formulas, [(-4, 4)] * count, centre - (1 - 1e-12) * turned @ axes.T)


def ripples(rng):
    """A loss that falls with the cost, but in waves, so that the front is in pieces."""
    valley = _Valley(rng, rng.integers(2, 6))
    waves = rng.uniform(2, 4)
    size = rng.uniform(0.3, 0.5) / waves

    def formulas(x):
        loss = 2 - x[0] + size * np.sin(2 * np.pi * waves * x[0])
        return [1 + x[0], loss + 2 * valley.height(x)], []

    return _model(formulas, valley.ranges, valley.best)


def second_valley(rng):
    """A second and narrower valley is the lower one along a part of the front."""
    count = rng.integers(2, 5)
    wide = _Valley(rng, count)
    narrow = _Valley(rng, count, apart_from=wide)
    middle = rng.uniform(0.2, 0.8)
    reach = rng.uniform(0.1, 0.25)
    depth = rng.uniform(0.05, 0.2)
    steepness = rng.uniform(3, 10)

    def formulas(x):
        second = depth * (np.square((x[0] - middle) / reach) - 1) + steepness * narrow.height(x)
        return [1 + x[0], 2 / (1 + x[0]) + np.minimum(wide.height(x), second)], []

    return _model(formulas, wide.ranges, np.vstack([wide.best, narrow.best]))


def failures(rng):
    """The simulation fails just to one side of the front's designs, and beyond one of its ends."""
    valley = _Valley(rng, rng.integers(2, 6))
    end = rng.choice(ALONG[1400:1800])
    margin = rng.uniform(0.01, 0.1)

    def formulas(x):
        fails = (x[0] > end) | (x[1] > valley.path(x[0])[0] + margin)
        both = [1 + x[0], np.exp(-2 * x[0]) + valley.height(x)]
        return list(np.where(fails, np.nan, both)), []

    return _model(formulas, valley.ranges, valley.best)


#: The kinds that had a part in the design, and the others.
DESIGNED_ON = (
    sizing,
    stress_limits,
    saturating_losses,
    ripples,
    materials,
    second_valley,
    failures,
    three_targets,
)
HELD_OUT = (
    two_targets,
    curved_limits,
    resonance,
    largest_stresses,
    whole_numbers,
    idle_parameters,
    two_load_cases,
)
KINDS = {kind.__name__.replace("_", " "): kind for kind in (*DESIGNED_ON, *HELD_OUT)}
