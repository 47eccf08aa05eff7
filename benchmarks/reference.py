"""Reference posteriors from emcee on the models themselves, and how far other draws lie off."""

import numpy as np

#: The chains go on in blocks of so many steps, until their two halves agree to this distance.
STEPS = 1000
AGREED = 0.015
KEPT = 40
#: A quantity that varies by less than this share does not count.
RESOLVED = 1e-6


def _moving(reference):
    return np.ptp(reference, axis=0) > RESOLVED * np.abs(reference).max(axis=0)


def distance(draws, reference):
    """Return the largest Kolmogorov distance between two samples (draw, quantity)."""
    from scipy import stats

    moving = _moving(reference)
    return float(stats.ks_2samp(draws[:, moving], reference[:, moving], method="asymp")[0].max())


def ends_off(ends, reference):
    """Return how far any of the 5% and 95% points (2, quantity) is off, in intervals."""
    moving = _moving(reference)
    true = np.quantile(reference[:, moving], [0.05, 0.95], axis=0)
    return float((np.abs(ends[:, moving] - true) / (true[1] - true[0])).max())


def draws(log_posterior, bounds, best, walkers=128, blocks=16):
    """Return (draw, D) from the last two thirds of the chains, and the distance of their halves.

    Positive parameters move by their logarithms, which straightens the ridges of products.
    """
    import emcee

    np.random.seed(0)
    low, high = bounds.T
    x = best + 1e-5 * (high - low) * np.random.normal(size=(walkers, len(low)))
    x = np.where(x < low, 2 * low - x, np.where(x > high, 2 * high - x, x))
    logs = low > 0

    def values(z):
        return np.where(logs, np.exp(z.clip(max=700)), z)

    def density(z):
        return log_posterior(values(z)) + z @ logs

    moves = [(emcee.moves.DEMove(), 0.4), (emcee.moves.DEMove(gamma0=0.1), 0.3)]
    moves += [(emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(*x.shape, density, moves=moves, vectorize=True)
    state = np.log(x, out=x, where=logs)
    for block in range(blocks):
        state = sampler.run_mcmc(state, KEPT, thin_by=STEPS // KEPT, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=sampler.iteration // 3)
        halves = distance(*(half.reshape(-1, len(low)) for half in np.array_split(chain, 2)))
        if block and halves <= AGREED:
            break
    return values(chain.reshape(-1, len(low))), halves
