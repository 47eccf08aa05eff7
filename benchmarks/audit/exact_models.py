"""Small exact models of the kinds that users write, each made from a generator, with its answer."""

import numpy as np
from scipy import optimize

import bayes_lookahead as bl
from benchmarks.audit.frame import Model


def _exact(fun, bounds, least, tolerance, **options):
    return Model(fun, bounds, fun, least, tolerance, options)


def _linear_program(design, data, spread):
    """Return the least sum of t, with |design @ x - data| <= spread @ t."""
    count = design.shape[1]
    rows = np.block([[design, -spread], [-design, -spread]])
    costs = np.r_[np.zeros(count), np.ones(spread.shape[1])]
    bounds = [(-9, 9)] * count + [(0, None)] * spread.shape[1]
    return optimize.linprog(costs, rows, np.r_[data, -data], bounds=bounds).fun


def worst_errors(rng):
    """A polynomial with the least worst error against a curve."""
    t = np.linspace(0, 1, rng.integers(15, 40))
    design = np.vander(t, rng.integers(3, 6))
    data = np.exp(rng.uniform(1, 2) * t) + 0.3 * np.sin(rng.uniform(1, 4) * t)
    least = _linear_program(design, data, np.ones((len(t), 1)))
    return _exact(
        lambda x: np.abs(design @ x - data).max(), [(-9, 9)] * design.shape[1], least, 1e-3
    )


def absolute_errors(rng):
    """A regression on correlated inputs, by the sum of absolute errors."""
    count = rng.integers(2, 7)
    design = rng.normal(size=(25, count)) + 2 * rng.normal(size=(25, 1))
    data = design @ rng.uniform(-3, 3, count) + rng.standard_t(3, 25)
    least = _linear_program(design, data, np.eye(25))
    return _exact(lambda x: np.abs(design @ x - data).sum(), [(-9, 9)] * count, least, 1e-2)


def _convex_pieces(rng, count, slopes):
    """Return the largest of convex quadratics that are 0 at the origin, with these slopes there."""
    roots = 0.3 * rng.normal(size=(len(slopes), count, count))
    return lambda z: float(np.max(slopes @ z + np.square(roots @ z).sum(axis=1)))


def worst_cases(rng):
    """The largest of several smooth costs. Their slopes cancel at the minimum."""
    count = rng.integers(2, 7)
    slopes = rng.normal(size=(rng.integers(2, count + 2), count))
    worst = _convex_pieces(rng, count, slopes - slopes.mean(axis=0))
    at = rng.uniform(-3, 3, count)
    return _exact(lambda x: 10 + worst(x - at), [(-5, 5)] * count, 10.0, 1e-3)


def largest_stresses(rng):
    """A linear cost, with a limit on the largest of several stresses. All bind at the minimum."""
    count = rng.integers(2, 7)
    slopes = rng.normal(-1, 0.7, (rng.integers(2, count + 1), count))
    stress = _convex_pieces(rng, count, slopes)
    prices = -slopes.mean(axis=0)
    at = rng.uniform(-2, 2, count)

    def cost(x):
        return 30 + prices @ (x - at)

    return Model(
        lambda x: (cost(x), [stress(x - at)]),
        [(-5, 5)] * count,
        lambda x: cost(x) if stress(x - at) <= 0 else np.inf,
        30.0,
        1e-2,
        {"n_constraints": 1},
    )


def capped_wells(rng):
    """A loss that is capped on all but a few percent of the domain."""
    count = rng.integers(2, 4)
    at = rng.uniform(2, 8, count)
    weights = rng.uniform(0.5, 2, count) * (2 if count == 2 else 0.8)
    return _exact(lambda x: 1 + min(weights @ np.abs(x - at), 2), [(0, 10)] * count, 1.0, 1e-2)


def dead_zones(rng):
    """Squared excesses over tolerances, so that the minimum is a flat."""
    count = rng.integers(2, 6)
    at = rng.uniform(-3, 3, count)
    mixing = np.eye(count) + 0.4 * rng.normal(size=(count, count))
    zones = rng.uniform(0.05, 0.6, count)

    def fun(x):
        return 1 + np.square(np.maximum(np.abs(mixing @ (x - at)) - zones, 0)).sum()

    return _exact(fun, [(-5, 5)] * count, 1.0, 1e-3)


def idle_parameters(rng):
    """A bowl in a few of twenty parameters."""
    used = rng.choice(20, rng.integers(2, 6), replace=False)
    at = rng.uniform(10, 90, len(used))
    mixing = np.eye(len(used)) + 0.4 * rng.normal(size=(len(used), len(used)))
    return _exact(
        lambda x: 1 + np.square(mixing @ (x[used] - at) / 50).sum(), [(1, 100)] * 20, 1.0, 1e-2
    )


def ingredients(rng):
    """The blend of a few ingredients that is nearest to a recipe of more."""
    count = rng.integers(4, 8)
    allowed = rng.integers(2, count - 1)
    recipe = rng.dirichlet(np.full(count, 2.0))
    left_out = np.sort(recipe)[:-allowed]
    limits = [
        optimize.LinearConstraint(np.ones(count), 1, 1),
        optimize.NonlinearConstraint(np.count_nonzero, 0, allowed),
    ]
    least = left_out @ left_out + left_out.sum() ** 2 / allowed
    return _exact(
        lambda x: np.square(x - recipe).sum(), [(0, 1)] * count, least, 1e-3, constraints=limits
    )


def options(rng):
    """Each option has a bowl of its own, and the steepest may be the lowest."""
    count, kinds = rng.integers(2, 5), rng.integers(3, 7)
    at = rng.uniform(-4, 4, (kinds, count))
    floors = rng.uniform(1, 3, kinds)
    steepness = 10 ** rng.uniform(-1, 1.5, kinds)

    def fun(x):
        k = int(x[-1])
        return floors[k] + steepness[k] * np.square(x[:-1] - at[k]).sum()

    return _exact(fun, [*[(-5, 5)] * count, bl.Choice(range(kinds))], floors.min(), 1e-2)


def dents(rng):
    """A valley that is no parabola, with dents of a few percent of the domain."""
    count = rng.integers(2, 4)
    bottom, *centres = rng.uniform(0.15, 0.85, (rng.integers(3, 6), count))
    radii = 0.55 * rng.uniform(0.02, 0.08, len(centres)) ** (1 / count)
    depths = np.r_[0.9, rng.uniform(0.2, 0.6, len(centres) - 1)]

    def fun(x):
        inside = np.maximum(1 - np.square(x - centres).sum(axis=1) / radii**2, 0) ** 2
        dent = np.max(depths * inside)
        return 0.1 + (0.9 - dent) * (1 + np.log(np.cosh(2 * (x - bottom))).sum())

    return _exact(fun, [(0, 1)] * count, 0.1, 1e-2)


def _fit(curve, bounds, true, sigma, rng):
    """Return a fit to noisy data. Its least misfit is where a descent from the truth ends."""
    data = curve(true) + sigma * rng.normal(size=len(curve(true)))

    def residuals(x):
        return (curve(x) - data) / sigma

    found = optimize.least_squares(
        residuals, true, bounds=np.transpose(bounds), xtol=1e-14, ftol=1e-14
    )
    return Model(residuals, bounds, lambda x: np.square(residuals(x)).sum(), 2 * found.cost, 1.0)


def saturating_fits(rng):
    """A rise to a level, whose rate has bounds so wide that the fit is flat on most of them."""
    t = np.arange(1, 9)
    true = np.array([rng.uniform(2, 8), rng.uniform(0.5, 1.6)])
    bounds = [(0, 10), (0, 10 ** rng.uniform(2, 4))]
    return _fit(lambda x: x[0] * -np.expm1(-x[1] * t), bounds, true, 0.1, rng)


def oscillating_fits(rng):
    """A sine of unknown frequency, over many periods."""
    t = np.linspace(0, rng.uniform(10, 20), 200)
    true = np.array([rng.uniform(1, 3), rng.uniform(2, 12), rng.uniform(-2, 2), rng.uniform(-1, 1)])
    bounds = [(0, 5), (0.1, 20), (-np.pi, np.pi), (-3, 3)]
    return _fit(lambda x: x[0] * np.sin(x[1] * t + x[2]) + x[3], bounds, true, 0.3, rng)


def peak_fits(rng):
    """A narrow peak on a level. Away from it, the fit is flat in the peak's place."""
    t = np.linspace(0, 100, 200)
    true = np.array(
        [rng.uniform(2, 6), rng.uniform(10, 90), rng.uniform(0.8, 2), rng.uniform(0, 2)]
    )
    bounds = [(0, 10), (0, 100), (0.5, 4), (-3, 3)]
    return _fit(
        lambda x: x[0] * np.exp(-(((t - x[1]) / x[2]) ** 2) / 2) + x[3], bounds, true, 0.2, rng
    )


#: The kinds that had a part in the design, and the others.
DESIGNED_ON = (
    worst_errors,
    worst_cases,
    absolute_errors,
    largest_stresses,
    capped_wells,
    idle_parameters,
    ingredients,
    options,
    saturating_fits,
    oscillating_fits,
)
HELD_OUT = dead_zones, dents, peak_fits
KINDS = {kind.__name__.replace("_", " "): kind for kind in (*DESIGNED_ON, *HELD_OUT)}
#: These return residuals.
FITS = saturating_fits, oscillating_fits, peak_fits
#: These have one basin, and kinks.
KINKED = worst_errors, worst_cases, absolute_errors, largest_stresses
