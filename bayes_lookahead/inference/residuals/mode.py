"""The posterior about one minimum: a surrogate of the residuals there, and draws from it."""

import copy
from typing import Self

import numpy as np
from scipy import special

from bayes_lookahead.inference.gaussian_process import squared_distances
from bayes_lookahead.inference.residuals import chains, check, ensemble
from bayes_lookahead.inference.residuals.check import Check
from bayes_lookahead.inference.residuals.density import Density
from bayes_lookahead.inference.residuals.emulator import LEAST_SPREAD, Emulator, Training, whitening
from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.failures import Failures
from bayes_lookahead.inference.residuals.laplace import Laplace
from bayes_lookahead.inference.residuals.predictor import Predictor, watched
from bayes_lookahead.inference.residuals.transport import Transport
from bayes_lookahead.space import Space

#: The draws that guide the evaluations, and the most rounds of their chains.
CLOUD = 512
ROUNDS = 10
#: The final chains start from an ensemble that has had at most so many rounds, and that remembers
#: no more than this of its own start.
FINAL_ROUNDS = 30
SETTLED = 0.6
#: An ensemble is drawn outwards up to so many standard deviations.
FURTHEST = 6.0
#: With a check's error below the first, the final draws keep to the box of the cloud that was
#: checked, widened by the second. Far beyond it the surrogate may have peaks of its own.
NEARLY = 0.2
MARGIN = 0.5
#: The surrogate rests on at most so many points, which lie this far apart in standard deviations.
MAX_POINTS = 400
APART = 0.1
#: A change of the residuals by d errors is trusted to d² / (d + this).
FAR = 1e4
#: The residuals' principal components are kept down to this size in errors, and at most so many
#: beyond one for each parameter.
NEGLIGIBLE = 0.003
COMPONENTS = 30


def _thinned(points: np.ndarray, kept: int) -> np.ndarray:
    """Return the places of the first `kept` points, and of those not near an earlier one."""
    near = squared_distances(points, points) < APART**2
    chosen = list(range(kept))
    for k in range(kept, len(points)):
        if not near[k, chosen].any():
            chosen.append(k)
    return np.array(chosen[:MAX_POINTS])


def _components(changes: np.ndarray, slopes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return (component, term), orthonormal: the `slopes`, and what else the `changes` show.

    Those must stand out from the `noise` (seed, term), by the law of Marchenko and Pastur.
    """
    count, size = changes.shape
    linear = np.linalg.qr(slopes.T)[0].T
    rest = (changes - changes @ linear.T @ linear) / np.sqrt(count)
    _, values, axes = np.linalg.svd(rest, full_matrices=False)
    by_chance = 1.2 * np.linalg.norm(noise) * (size**-0.5 + count**-0.5)
    kept = values > max(NEGLIGIBLE, by_chance, 1e-10 * np.abs(changes).max())
    return np.vstack([linear, axes[kept][:COMPONENTS]])


def _logarithms(space: Space, linear: Laplace) -> np.ndarray:
    """Return (K,): 1 / the offset from 0, for the axes on which no value has the other sign."""
    axes = space.active_axes(linear.point, ~space.unordered)
    if len(axes) != linear.basis.shape[1]:
        return np.zeros(linear.basis.shape[1])
    x = space.to_user(linear.point)
    values = x[space.free]
    signed = (space.low * space.high >= 0) & ~(space.log | space.periodic) & (values != 0)
    slopes = space.derivative(x) * linear.units
    return np.asarray(np.divide(slopes, values, out=np.zeros(len(values)), where=signed)[axes])


class Mode:
    """The posterior about a `row` of the evaluated points. Its offsets are along `linear.basis`.

    Attributes
    ----------
    own : The rows that were evaluated for it.
    rounds, check : The number of rounds of those, and what the last showed of the surrogate.
    cloud : (draw, K), offsets from the posterior at a higher temperature.
    """

    def __init__(self, row: int, linear: Laplace, rng: np.random.Generator) -> None:
        self.row = row
        self.linear = linear
        self.own: list[int] = []
        self.rounds = 0
        self.check = Check()
        self.size = linear.basis.shape[1]
        self.temperature = 1 + 2 / np.sqrt(self.size)
        self.cloud = linear.offsets(linear.sample(CLOUD, rng))
        #: A resample of the cloud, in which the outer draws have only their own weight.
        self._fair = np.arange(CLOUD)
        #: The box of offsets beyond which the last check says nothing, once it has nearly passed.
        self._trusted: tuple[np.ndarray, np.ndarray] | None = None
        self._emulator: Emulator | None = None
        self._predictor: Predictor | None = None

    def refitted(self, evaluated: Evaluated, density: Density) -> Self:
        """Return a copy whose surrogate knows these points."""
        new = copy.copy(self)
        new.fit(evaluated, density)
        return new

    def _near(self, evaluated: Evaluated, offsets: np.ndarray) -> np.ndarray:
        """Return the rows that bear on it: the minimum, its own, and others' within its reach."""
        whitened = (offsets - self.cloud.mean(axis=0)) @ self._whiten
        distances = np.linalg.norm(whitened, axis=1)
        reach = np.linalg.norm((self.cloud - self.cloud.mean(axis=0)) @ self._whiten, axis=1).max()
        # Points under one seed share their noise, so a stochastic model's do not serve.
        within = evaluated.alike(self.row) & (distances < 2 * reach) & (not evaluated.stochastic)
        others = np.flatnonzero(within)[: -3 * MAX_POINTS : -1]
        rows = np.array(list(dict.fromkeys([self.row, *self.own[::-1], *others.tolist()])))
        return np.asarray(rows[_thinned(whitened[rows], 1 + len(set(self.own) - {self.row}))])

    def fit(self, evaluated: Evaluated, density: Density) -> None:
        """Fit the surrogate, in place."""
        self.evaluated = evaluated
        self.density = density
        jacobian = self.linear.jacobian
        # A measurement that was matched exactly comes back once a response differs from it.
        resized = len(jacobian.matrix) != len(density.models[0].y)
        if evaluated.stochastic or jacobian.vague.any() or resized:
            self.linear = evaluated.linearized(self.row, self.linear.units, density.pooled)
        linear = self.linear
        self._whiten = whitening(self.cloud)
        offsets = linear.offsets(evaluated.points)
        rows = self._near(evaluated, offsets)
        self.failures = Failures(offsets[rows] @ self._whiten, ~evaluated.worked[rows])
        rows = rows[evaluated.worked[rows]]
        terms = density.terms(evaluated.table(rows))
        centre = terms[0]
        logs = density.log(density.misfits(terms))
        sizes = np.linalg.norm((terms - terms[logs.argmax()]).clip(-1e100, 1e100), axis=1)
        kept = sizes < max(FAR**3, 2 * sizes[0])
        self._logs = logs[kept]
        self.rows = rows = rows[kept]
        changes = terms[kept] - centre
        distrust = np.square(sizes**2 / (sizes + FAR))[kept]

        slopes = linear.jacobian.weights @ (
            density.terms(evaluated.table(linear.jacobian.rows)) - centre
        )
        slopes = linear.jacobian.seen @ slopes
        noise = np.zeros((1, len(centre)))
        if evaluated.replications is not None:
            noise = density.terms(evaluated.replications)
            noise = (noise - noise.mean(axis=0)) / np.sqrt(len(noise))
        self._axes = axes = _components(changes / np.sqrt(1 + distrust)[:, None], slopes, noise)
        #: Each sum of squares is a quadratic in the components: its three coefficients.
        self._quadratic = (
            density.misfits(centre[None]),
            2 * axes * centre @ density.sums,
            np.hstack([axes[:, w > 0] * w[w > 0] @ axes[:, w > 0].T for w in density.sums.T]),
        )

        constr = evaluated.constr - evaluated.constr[self.row]
        constr_slopes = linear.jacobian.weights @ constr[linear.jacobian.rows]
        varies = np.linalg.norm(np.linalg.solve(self._whiten, constr_slopes), axis=0)
        self._constr_units = np.maximum(varies, np.median(np.abs(constr[rows]), axis=0)) + 1e-100
        training = Training(
            offsets[rows],
            np.c_[changes @ axes.T, constr[rows] / self._constr_units],
            np.c_[slopes @ axes.T, constr_slopes / self._constr_units],
            evaluated.counts[rows],
            distrust,
            float(np.linalg.norm(noise @ axes.T)),
            self.cloud,
            linear.limits,
            _logarithms(evaluated.space, linear),
        )
        self._emulator = Emulator(training, self._emulator)
        self._predictor = None

    @property
    def emulator(self) -> Emulator:
        assert self._emulator
        return self._emulator

    @property
    def predictor(self) -> Predictor:
        """It is made when it is first needed, for the points that are as likely as the `cloud`."""
        if self._predictor is None:
            least = self.density.log(self.predicted(self.snapped(self.cloud))[0]).min()
            likely = self._logs >= min(least - self.size, self._logs[0])
            self._predictor = Predictor(
                self.evaluated, self.linear.jacobian, self.emulator, self.rows, likely
            )
        return self._predictor

    def snapped(self, offsets: np.ndarray) -> np.ndarray:
        """Return the nearest offsets on the grids, if there are any."""
        space = self.evaluated.space
        if not space.discrete.any():
            return offsets
        return self.linear.offsets(space.snap(self.linear.points(offsets)))

    def predicted(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the surrogate's sums of squares (point, scatter), and g (point, constraint)."""
        changes, constr = np.hsplit(self.emulator.predict(offsets), [len(self._axes)])
        constant, linear, square = self._quadratic
        squares = (changes @ square).reshape(len(changes), -1, changes.shape[1])
        misfits = constant + changes @ linear + np.vecdot(squares, changes[:, None])
        return misfits, self.evaluated.constr[self.row] + constr * self._constr_units

    def log_density(self, offsets: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return the log of the surrogate's posterior, which is -inf where nothing is allowed."""
        space = self.evaluated.space
        logs = np.full(len(offsets), -np.inf)
        points = self.linear.points(offsets)
        centred = self.linear.centred(points)
        rows = np.flatnonzero(((centred >= 0) & (centred <= 1)).all(axis=1))
        offsets = offsets[rows]
        if not len(rows):
            return logs
        offsets = self.snapped(offsets)
        misfits, constr = self.predicted(offsets)
        logs[rows] = self.density.log(misfits, temperature)
        allowed = (constr <= 0).all(axis=1) & ~self.failures.expected(offsets @ self._whiten)
        if space.priors or space.region:
            x = space.to_user(points[rows])
            logs[rows] -= np.square(space.prior_residuals(x)).sum(axis=1) / (2 * temperature)
            if region := space.region:
                allowed &= (region.equal | (region.excess(x) <= region.allowance)).all(axis=1)
        logs[rows[~allowed]] = -np.inf
        return np.where(np.isnan(logs), -np.inf, logs)

    def _warped_density(self, t: np.ndarray, temperature: float = 1.0) -> np.ndarray:
        """Return the same on the emulator's own scales, on which valleys are straighter."""
        warp = self.emulator.warp
        offsets = warp.backward(t)
        logs = self.log_density(offsets, temperature) + t @ warp.kappa
        if self._trusted and temperature == 1:
            low, high = self._trusted
            logs[((offsets < low) | (offsets > high)).any(axis=1)] = -np.inf
        return np.asarray(logs)

    def _ensemble(
        self, temperature: float, rounds: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return warped draws, the log of what raised each, and what they remember of the `cloud`.

        The density is raised by 1 + z², for the furthest coordinate z in the cloud's standard
        deviations. That draws them along any thin valley to its end, and makes it no thicker.
        """
        starts = rng.permutation(self.cloud)
        if np.mean(self.log_density(self.cloud) > -np.inf) < 0.1:  # Constraints leave little.
            starts = starts * np.geomspace(1e-6, 1, CLOUD)[rng.permutation(CLOUD), None]
        starts = self.emulator.warp.forward(starts)
        low, middle, high = np.quantile(starts, [0.16, 0.5, 0.84], axis=0)
        spread = (high - low) / 2 + LEAST_SPREAD

        def raised(t: np.ndarray) -> np.ndarray:
            return np.log1p(np.abs((t - middle) / spread).max(axis=1).clip(max=FURTHEST) ** 2)

        def density(t: np.ndarray) -> np.ndarray:
            return np.asarray(self._warped_density(t, temperature) + raised(t))

        t, memory = ensemble.sample(density, starts, rounds, rng, 2 if temperature == 1 else 1)
        return t, raised(t), memory

    def heat(self, rng: np.random.Generator) -> None:
        """Move the `cloud` to the present surrogate."""
        t, raised, _ = self._ensemble(self.temperature, ROUNDS, rng)
        self.cloud = self.emulator.warp.backward(t)
        shares = special.softmax(-raised).cumsum()
        self._fair = shares.searchsorted((np.arange(CLOUD) + 0.5) / CLOUD)

    def chains(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return (draw, K), chain after chain, and their autocorrelation time."""
        starts, _, memory = self._ensemble(1.0, FINAL_ROUNDS, rng)
        states, time = chains.run(self._warped_density, starts, count, rng)
        offsets = self.emulator.warp.backward(states.reshape(count, -1))
        return offsets, time if memory < SETTLED else count

    def log_mass(self, draws: np.ndarray, rng: np.random.Generator) -> float:
        """Return the log of its posterior's integral over the cube."""
        basis = self.linear.basis
        volume = np.linalg.slogdet(basis.T @ basis)[1] / 2
        volume += self.evaluated.space.log_absent_priors(self.linear.point)
        t = self.emulator.warp.forward(draws)
        return float(ensemble.log_mass(self._warped_density, t, rng) + volume)

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Return which points of the cube lie among its `cloud`."""
        warp = self.emulator.warp
        offsets = self.linear.offsets(points)
        transport = Transport(warp.forward(self.cloud))
        inner, outer = (
            np.linalg.norm(transport.forward(warp.forward(one))[0], axis=1)
            for one in (self.cloud, offsets)
        )
        unordered = self.evaluated.space.unordered
        alike = (points[:, unordered] == self.linear.point[unordered]).all(axis=1)
        likely = self.log_density(offsets) >= self.log_density(self.cloud).min()
        return np.asarray(alike & likely & (outer <= 1.5 * inner.max()))

    def design(self, count: int) -> np.ndarray:
        """Return points of the `cloud` of which the surrogate knows least, first in each tail."""
        cloud = self.snapped(self.cloud)
        among = np.ones((count, CLOUD), dtype=bool)
        if not self.evaluated.stochastic:
            among[: 2 * self.size] = check.tails(cloud, check.OUTERMOST)[:count]
        failing = self.rounds and self.check.predictions > check.LIMITS.predictions
        chosen = self.predictor.emulators[-1 if failing else 0].least_known(cloud, among)
        return self.evaluated.space.project(self.linear.points(cloud[chosen]))

    def judge(self, evaluated: Evaluated, rows: np.ndarray) -> None:
        """Note how wrong the surrogate was at points that it had not seen."""
        self.own = [*self.own, *rows.tolist()]
        self.rounds += 1
        worked = evaluated.worked[rows]
        if not worked.any():
            self.check = Check()
            return
        offsets = self.linear.offsets(evaluated.points[rows])
        cloud = self.snapped(self.cloud[self._fair])
        nearest = self.emulator.nearest(cloud, offsets)
        if self.failures.at_random and worked.mean() >= 0.5:
            nearest[~worked[nearest]] = -1
        densities = np.ones(len(rows))
        densities[worked] = self._wrong(evaluated, rows[worked])
        entries = watched(evaluated)
        predictions = np.zeros((len(rows), len(entries)))
        if not evaluated.stochastic:
            values = self.predictor.predict(np.vstack([cloud, offsets[worked]]), entries)
            true = evaluated.table(rows[worked])[:, entries]
            predictions[worked] = check.misranked(values[:CLOUD], values[CLOUD:], true)
        self.check = check.of(cloud, nearest, densities, predictions)
        self._trusted = None
        if self.check.density < NEARLY:
            margin = MARGIN * np.ptp(self.cloud, axis=0)
            self._trusted = self.cloud.min(axis=0) - margin, self.cloud.max(axis=0) + margin

    def _wrong(self, evaluated: Evaluated, rows: np.ndarray) -> np.ndarray:
        density = self.density
        offsets = self.linear.offsets(evaluated.points[rows])
        terms = density.terms(evaluated.table(rows))
        expected = density.log(self.predicted(offsets)[0], self.temperature)
        wrong = -np.expm1(-np.abs(density.log(density.misfits(terms), self.temperature) - expected))
        if noise := density.noise:
            return np.minimum(wrong, self._wrong_beyond_noise(offsets, terms, noise.directions))
        return np.where((evaluated.constr[rows] <= 0).all(axis=1), wrong, 1.0)

    def _wrong_beyond_noise(
        self, offsets: np.ndarray, terms: np.ndarray, directions: np.ndarray
    ) -> float:
        """Return the error of a stochastic model's surrogate, as a shift in standard deviations.

        A regression on n points leaves (K + 1) / n of the noise's variance. What the new points
        miss beyond that noise, by over two standard errors, is added.
        """
        density = self.density
        assert density.noise
        [centre] = density.terms(self.evaluated.table([self.row]))
        changes = self.emulator.predict(offsets)[:, : len(self._axes)] @ self._axes
        missed = np.square((terms - centre - changes) @ directions).clip(max=1e100).mean(axis=1)
        noise = density.noise.along / density.scatters[0].rise / self.size
        beyond = missed.mean() - 2 * missed.std() / np.sqrt(len(missed)) - 1.5 * noise
        variance = noise * (self.size + 1) / len(self.own) + max(beyond, 0)
        return float(min(0.6 * np.sqrt(variance), 1))
