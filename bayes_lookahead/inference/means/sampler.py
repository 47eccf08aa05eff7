"""The model of designs' true means, and its Gibbs sampler.

Design i gives under seed s

    y_is = μ_i + β_s + ε_is      β_s ~ Normal(0, ω²)      ε_is ~ Normal(0, σ_i²)

So a seed may move all designs alike, and the data say how much (Pearce, Poloczek and Branke, 2022).
The designs share two priors. One for σ_i² keeps a few quiet values from being proof. One for μ_i,
a Student's t of unknown centre and width τ, takes the luck out of a winner among near ties, and
leaves a clear winner as it is.
"""

from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.means.seeds import condense

#: The degrees of freedom of the prior of the means, and at most of that of the variances.
TAILS = 2.0
POOLED = 4.0
#: τ² and ω² are inverse gamma, with this shape and these rates. All is in units of `Data.unit`.
VAGUE = 0.1
TAU_RATE = 1e-2
OMEGA_RATE = 1e-3
#: The least σ_i², which keeps the equations solvable where the seeds explain all.
LEAST = 1e-10
#: A precision matrix gains this share of its diagonal, so that rounding leaves it positive.
ROUNDING = 1e-14
#: Many designs get fewer chains: at most this many over their number, and at least 4.
WORK = 640


class Data(NamedTuple):
    """Replications, as deviations from a first estimate of each mean."""

    #: (design, seed): whether there is a value, and its deviation or 0.
    seen: np.ndarray
    deviations: np.ndarray
    #: (design,): the first estimates, measured from the `origin`.
    first: np.ndarray
    origin: float
    #: A typical standard deviation of one design's values.
    unit: float
    #: The inverse gamma prior of each σ_i², and the rate of that of τ².
    shape: float
    rate: float
    tau_rate: float


class Effort(NamedTuple):
    draws: int
    chains: int
    #: Of each chain. The draws come from the last third.
    sweeps: int


class Draws(NamedTuple):
    #: (draw, design): the true means.
    means: np.ndarray
    #: (design,): the typical σ_i.
    own: np.ndarray


def standard_error(draws: np.ndarray) -> np.ndarray:
    """Return half the width of the draws' central 68%, which heavy tails do not blow up."""
    return np.asarray(np.ptp(np.quantile(draws, [0.1587, 0.8413], axis=0), axis=0) / 2)


def _typical(variances: np.ndarray) -> float:
    """Return the mean of those variances that are not far above the rest."""
    limit = 30 * np.median(variances[variances > 0]) if variances.any() else 0.0
    return float(variances[variances <= limit].mean()) if len(variances) else 0.0


def _moments(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's count, mean and variance, without its NaN."""
    counts = np.count_nonzero(table == table, axis=1)
    means = np.nansum(table, axis=1) / counts.clip(1)
    squares = np.nansum(np.square(table - means[:, None]), axis=1)
    constant = np.fmax.reduce(table, axis=1) == np.fmin.reduce(table, axis=1)
    return counts, means, np.where(constant, 0.0, squares) / (counts - 1).clip(1)


def paired_noise(values: np.ndarray) -> float:
    """Return the largest noise that common seeds leave between two designs, or +inf.

    Each design is compared with the first, and with the most replicated.
    """
    bases = {0, np.count_nonzero(values == values, axis=1).argmax()}
    counts, _, variances = _moments(np.vstack([np.delete(values - values[k], k, 0) for k in bases]))
    return float(np.sqrt(variances.max() / 2)) if (counts > 1).any() else np.inf


def prepare(values: np.ndarray, step: float = 0.0) -> Data:
    """Return the model's data from `values` (design, seed), with NaN where there is none.

    Values that come in steps may agree by chance, so each design counts as having missed by one
    `step` more. The prior of σ_i² is centred on the variance of paired differences.
    """
    counts, means, variances = _moments(values)
    base = counts.argmax()
    shared, gaps, paired = _moments(values - values[base])
    first = np.where(shared > 0, means[base] + gaps, np.where(counts > 0, means, means[base]))
    total = _typical(variances[counts > 1]) + step**2 / counts.max()
    unit = float(np.sqrt(total) or np.ptp(first) or abs(first[base]) or 1.0)
    shared[base] = 0
    if (shared > 1).any():
        typical = _typical(paired[shared > 1] / 2) / unit**2
        freedom = (shared - 1).clip(0).sum()
    else:
        typical = 1.0
        freedom = (counts - 1).clip(0).sum()
    shape = float(np.clip(freedom / 4, 0.5, POOLED)) / 2
    rate = shape * typical + (step / unit) ** 2 / 2 + LEAST
    deviations = np.nan_to_num(values - first[:, None]) / unit
    origin = float(first[base])
    tau_rate = VAGUE * TAU_RATE * rate / shape + LEAST
    return Data(
        1.0 * (values == values),
        deviations,
        (first - origin) / unit,
        origin,
        unit,
        shape,
        rate,
        tau_rate,
    )


class _Chains:
    """The state of several chains. Each array has a row for each."""

    def __init__(self, data: Data, count: int, rng: np.random.Generator) -> None:
        self.data = data
        self.rng = rng
        self.columns = condense(data.seen, data.deviations)
        #: For each design: the count, the sum and the sum of squares of its deviations.
        self.counts = data.seen.sum(axis=1)
        self.sums = data.deviations.sum(axis=1)
        self.squares = np.square(data.deviations).sum(axis=1)
        #: The columns that say something of the means, and those that stand for several.
        self.loaded = np.flatnonzero(self.columns.loadings.any(axis=0))
        self.zeros = np.flatnonzero(self.columns.repeats > 1)
        #: 1 / σ_i², 1 / ω², 1 / τ², and the precision of each mean's prior.
        self.own = np.full((count, len(data.first)), data.shape / data.rate)
        self.shared = np.full((count, 1), 1 / max(1 - data.rate / data.shape, 0.1))
        gaps = np.square(data.first - np.median(data.first))
        self.spread = np.full((count, 1), 1 / (np.median(gaps) + data.tau_rate / VAGUE))
        self.prior = self.spread / (1 + self.spread * gaps)

    def means(self, size: int) -> np.ndarray:
        """Draw (chain, size, design) from the normal law of μ, with β and the centre left out."""
        seen, deviations, loadings, _ = self.columns
        first = self.data.first
        own = self.own
        prior = self.prior
        variances = 1 / (self.shared + own @ seen)
        weighted = own[:, :, None] * loadings[:, self.loaded]
        through_seeds = weighted * variances[:, None, self.loaded] @ weighted.mT
        pull = prior / prior.sum(axis=1, keepdims=True)
        precision = -through_seeds - prior[:, :, None] * pull[:, None]
        np.einsum("cii->ci", precision)[:] += (own * self.counts + prior) * (1 + ROUNDING)
        linear = own * (self.sums - variances * (own @ deviations) @ loadings.T)
        linear -= prior * (first - (pull @ first)[:, None])
        root = np.linalg.cholesky(precision)
        noise = root @ self.rng.normal(size=(*own.shape, size))
        return np.asarray(np.linalg.solve(precision, linear[..., None] + noise).mT)

    def _log_density(self, own: np.ndarray, shared: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Return (chain,): the log density of σ² = 1 / `own` and ω² = 1 / `shared`, without β."""
        data = self.data
        seen, deviations, loadings, repeats = self.columns
        totals = own @ seen
        sums = own @ deviations - (own * means) @ loadings
        squares = self.squares + means * (self.counts * means - 2 * self.sums)
        of_own = (data.shape + 1 + self.counts / 2) * np.log(own) - own * (data.rate + squares / 2)
        of_seeds = (sums**2 / (shared + totals) - repeats * np.log1p(totals / shared)) / 2
        of_shared = (VAGUE + 1) * np.log(shared) - OMEGA_RATE * shared
        return np.asarray(of_own.sum(axis=1) + of_seeds.sum(axis=1) + of_shared[:, 0])

    def trade(self, means: np.ndarray) -> None:
        """Trade ω² against the most replicated design's σ², by a Metropolis step.

        Seeds that only this design has had fix the sum of the two, along which Gibbs steps crawl.
        """
        base = self.counts.argmax()
        factors = self.rng.lognormal(0, 1, self.shared.shape)
        variance = 1 / self.own[:, base] + ((1 - factors) / self.shared)[:, 0]
        own = self.own.copy()
        own[:, base] = 1 / np.where(variance > 0, variance, 1.0)
        shared = self.shared / factors
        gain = self._log_density(own, shared, means) + np.log(factors[:, 0])
        gain -= self._log_density(self.own, self.shared, means)
        taken = (variance > 0) & (gain > -self.rng.exponential(size=len(gain)))
        self.own[taken] = own[taken]
        self.shared[taken] = shared[taken]

    def _jump(
        self, means: np.ndarray, centre: np.ndarray, seen_at: np.ndarray, rate: np.ndarray
    ) -> np.ndarray:
        """Move each mean by two Metropolis steps, with its σ² and its prior's weight left out.

        A design with few values is either an outlier or very noisy, and Gibbs steps seldom cross
        between the two. Its prior and its likelihood are both t laws, the second one proportional
        to (rate + n (μ - seen_at)² / 2)^-(shape + n / 2). Each proposes, and the other accepts.
        """
        rng = self.rng
        counts = self.counts
        power = self.data.shape + counts / 2

        def log_prior(at: np.ndarray) -> np.ndarray:
            return np.asarray(-(TAILS + 1) / 2 * np.log(TAILS + self.spread * (at - centre) ** 2))

        def log_likelihood(at: np.ndarray) -> np.ndarray:
            return np.asarray(-power * np.log(rate + counts * (at - seen_at) ** 2 / 2))

        freedom = (2 * power - 1).clip(1)
        width = np.sqrt(2 * rate / (freedom * counts.clip(1)))
        by_values = np.where(counts, seen_at + width * rng.standard_t(freedom, means.shape), means)
        by_prior = centre + rng.standard_t(TAILS, means.shape) / np.sqrt(self.spread)
        for proposed, judge in (by_values, log_prior), (by_prior, log_likelihood):
            taken = judge(proposed) - judge(means) > -rng.exponential(size=means.shape)
            means = np.where(taken, proposed, means)
        return means

    def _gamma(self, shape: np.ndarray | float, rate: np.ndarray) -> np.ndarray:
        return np.asarray(self.rng.standard_gamma(shape, rate.shape) / rate)

    def update(self, means: np.ndarray) -> None:
        """Draw all else, given one draw of the `means` for each chain."""
        data = self.data
        seen, deviations, loadings, repeats = self.columns
        first = data.first
        own = self.own
        rng = self.rng
        variances = 1 / (self.shared + own @ seen)
        effects = variances * (own @ deviations - (own * means) @ loadings)
        noise = rng.normal(size=effects.shape)
        # Of the effects on columns of zeros, only the sum of squares matters.
        size = len(own), len(self.zeros)
        noise[:, self.zeros] = np.sqrt(rng.chisquare(repeats[self.zeros], size))
        effects += np.sqrt(variances) * noise
        total = self.prior.sum(axis=1, keepdims=True)
        centre = (self.prior * (first + means)).sum(axis=1, keepdims=True) / total
        centre = centre + rng.normal(size=total.shape) / np.sqrt(total) - first
        seen_at = (self.sums - effects @ loadings.T) / self.counts.clip(1)
        squares = self.squares + effects**2 @ seen.T
        squares -= 2 * effects @ deviations.T + self.counts * seen_at**2
        rate = data.rate + squares.clip(0) / 2
        means = self._jump(means, centre, seen_at, rate)
        rate += self.counts * (means - seen_at) ** 2 / 2
        self.own = self._gamma(data.shape + self.counts / 2, rate)
        squares = np.square(effects).sum(axis=1, keepdims=True)
        self.shared = self._gamma(VAGUE + data.seen.shape[1] / 2, OMEGA_RATE + squares / 2)
        gaps = np.square(means - centre)
        mixing = self._gamma((TAILS + 1) / 2, (TAILS + self.spread * gaps) / 2)
        squares = (mixing * gaps).sum(axis=1, keepdims=True)
        self.spread = self._gamma(VAGUE + len(first) / 2, data.tau_rate + squares / 2)
        self.prior = mixing * self.spread


def sample(data: Data, effort: Effort, rng: np.random.Generator) -> Draws:
    """Draw the true means from several chains."""
    size, count, sweeps = effort
    count = min(count, max(WORK // len(data.first), 4))
    chains = _Chains(data, count, rng)
    kept = sweeps // 3
    drawn = []
    own = []
    for _ in range(sweeps):
        drawn.append(chains.means(-(-size // (count * kept))))
        chains.trade(drawn[-1][:, 0])
        chains.update(drawn[-1][:, 0])
        own.append(chains.own.copy())
    means = np.concatenate(drawn[-kept:], axis=1).reshape(-1, len(data.first))
    return Draws(
        data.origin + data.unit * (data.first + rng.permutation(means)[:size]),
        data.unit * np.sqrt(np.mean(1 / np.vstack(own[-kept:]), axis=0)),
    )
