"""Stochastic models whose true means have closed forms. Each function draws one from `rng`.

A model's `fun` takes the parameters and a generator. Its tolerance is a share of the least cost.
"""

import itertools

import numpy as np
from scipy import optimize, stats

import bayes_lookahead as bl
from benchmarks.audit.frame import Model


def _listed(fun, truth, designs, share, **options):
    """Return the model whose one `Choice` numbers the `designs`."""
    least = min(map(truth, designs))
    return Model(
        lambda x, rng: fun(designs[int(x[0])], rng),
        [bl.Choice(range(len(designs)))],
        lambda x: truth(designs[int(x[0])]),
        least,
        share * least,
        options,
    )


def _whole(fun, truth, ranges, share, **options):
    least = min(truth(np.array(x)) for x in itertools.product(*ranges))
    bounds = [bl.Parameter(one[0], one[-1], integer=True) for one in ranges]
    return Model(fun, bounds, truth, least, share * least, options)


def _continuous(fun, truth, bounds, share):
    least = optimize.minimize(truth, np.mean(bounds, axis=1), bounds=bounds, method="Powell").fun
    return Model(fun, bounds, truth, least, share * least)


def _lognormal_excess(level, mu, sigma):
    """Return E max(X − level, 0)."""
    z = (mu - np.log(np.maximum(level, 1e-12))) / sigma
    return np.exp(mu + sigma**2 / 2) * stats.norm.cdf(z + sigma) - level * stats.norm.cdf(z)


def _gamma_excess(level, shape, scale):
    above = stats.gamma.sf(level / scale, [shape + 1, shape])
    return shape * scale * above[0] - level * above[1]


def _stock_cost(stock, demand, penalty):
    return float(np.sum(np.maximum(stock - demand, penalty * (demand - stock))))


def stock_listed(rng):
    """A newsvendor with lognormal demand, and six to ten quantities."""
    mu, sigma, penalty = np.log(50), rng.uniform(0.4, 0.9), rng.uniform(4, 12)
    mean = np.exp(mu + sigma**2 / 2)
    return _listed(
        lambda q, rng: _stock_cost(q, rng.lognormal(mu, sigma), penalty),
        lambda q: q - mean + (1 + penalty) * _lognormal_excess(q, mu, sigma),
        np.linspace(40, rng.uniform(180, 260), rng.integers(6, 11)),
        0.05,
    )


def stock_whole(rng):
    """Two slow sellers with negative binomial demand."""
    means, penalty = rng.uniform(3, 9, 2), rng.uniform(4, 10)
    chances = 2 / (2 + means)
    demands = np.arange(200)[:, None]
    masses = stats.nbinom.pmf(demands, 2, chances)
    return _whole(
        lambda x, rng: _stock_cost(x, rng.negative_binomial(2, chances), penalty),
        lambda x: np.sum(masses * np.maximum(x - demands, penalty * (demands - x))),
        [range(36)] * 2,
        0.1,
    )


def stock_continuous(rng):
    """Two goods with gamma demand."""
    shapes, means, penalty = rng.uniform(2, 6, 2), rng.uniform(20, 45, 2), rng.uniform(2, 8)
    scales = means / shapes
    return _continuous(
        lambda x, rng: _stock_cost(x, rng.gamma(shapes, scales), penalty),
        lambda x: np.sum(x - means + (1 + penalty) * _gamma_excess(x, shapes, scales)),
        [(0, 120)] * 2,
        0.1,
    )


def _erlang(servers, load):
    """Return the chance of waiting in an M/M/c queue."""
    blocked = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    return blocked / (1 - load / servers * (1 - blocked))


def _desks(loads, price):
    """Return the cost of servers and of one arrival's wait at each desk, and its mean."""
    table = _erlang(np.arange(1, 60)[:, None] + np.floor(loads), loads)

    def waits(servers):
        rows = (servers - np.floor(loads) - 1).astype(int)
        return table[rows, range(len(loads))], 1 / (servers - loads)

    def fun(servers, rng):
        chances, means = waits(servers)
        drawn = means * np.log(chances / rng.random(len(loads))).clip(0)
        return float(np.sum(servers + price * drawn))

    return fun, lambda servers: np.sum(servers + price * np.prod(waits(servers), axis=0))


def queue_listed(rng):
    """The servers of a desk. Most arrivals do not wait."""
    load = rng.uniform(2, 6, 1)
    designs = np.floor(load) + np.arange(1, 9)[:, None]
    return _listed(*_desks(load, rng.uniform(20, 80)), designs, 0.05)


def queue_whole(rng):
    """The servers of two desks."""
    loads = rng.uniform(3, 9, 2)
    ranges = [range(int(load) + 1, int(load) + 18) for load in loads]
    return _whole(*_desks(loads, rng.uniform(15, 60)), ranges, 0.08)


def queue_continuous(rng):
    """The rates of two M/M/1 stations, and the waits of twenty arrivals in the steady state."""
    prices = rng.uniform(1, 4, 2)

    def fun(rates, rng):
        first = np.log(1 / rates / rng.random(2)).clip(0) / (rates - 1)
        steps = rng.exponential(size=(19, 2)) / rates - rng.exponential(size=(19, 2))
        walk = np.vstack([first, steps]).cumsum(axis=0)
        waits = walk - np.minimum.accumulate(walk).clip(max=0)
        return float(np.sum(rates + prices * waits.mean(axis=0)))

    return _continuous(fun, lambda x: np.sum(x + prices / (x * (x - 1))), [(1.1, 5)] * 2, 0.08)


def breakdown_listed(rng):
    """Two to six machines. The cheaper ones break down more often, in 3% to 15% of the runs."""
    count, loss = rng.integers(2, 7), rng.uniform(300, 900)
    prices = np.sort(rng.uniform(80, 130, count))
    chances = np.sort(rng.uniform(0.03, 0.15, count))[::-1]
    chances[-1] *= rng.integers(2)
    return _listed(
        lambda k, rng: prices[k] + rng.normal(0, 5) + loss * (rng.random(count)[k] < chances[k]),
        lambda k: prices[k] + loss * chances[k],
        rng.permutation(count),
        0.05,
    )


def breakdown_whole(rng):
    """The spares of two parts. Running out of either stops the plant."""
    rates, prices, loss = rng.uniform(2, 7, 2), rng.uniform(3, 8, 2), rng.uniform(150, 400)
    return _whole(
        lambda x, rng: float(prices @ x + loss * (rng.poisson(rates) > x).any()),
        lambda x: prices @ x + loss * (1 - stats.poisson.cdf(x, rates).prod()),
        [range(21)] * 2,
        0.1,
    )


def breakdown_continuous(rng):
    """The height of a dike, against a flood of exponential height."""
    price, loss = rng.uniform(6, 14), rng.uniform(300, 1200)
    return _continuous(
        lambda x, rng: price * x[0] + loss * (rng.exponential() > x[0]),
        lambda x: price * x[0] + loss * np.exp(-x[0]),
        [(0, 10)],
        0.1,
    )


def _cover(rng):
    """Return the cost of a deductible and of a share kept above it, and its mean.

    A year has a lognormal claim or none. What is kept of it beyond the cash must be borrowed.
    """
    chance, sigma = rng.uniform(0.1, 0.3), rng.uniform(0.7, 1.1)
    loading, cash, interest = rng.uniform(1.4, 1.9), rng.uniform(40, 90), rng.uniform(2, 4)
    mu = np.log(100)
    claims = stats.lognorm.ppf((np.arange(20_000) + 0.5) / 20_000, sigma, scale=100)
    levels = np.linspace(0, 400, 4001)
    excesses = _lognormal_excess(levels, mu, sigma)

    def cost(x, claim):
        kept = np.minimum(claim, x[0]) + x[1] * np.maximum(claim - x[0], 0)
        return kept + interest * np.maximum(kept - cash, 0)

    def premium(x):
        return loading * chance * (1 - x[1]) * np.interp(x[0], levels, excesses)

    def fun(x, rng):
        return float(premium(x) + cost(x, rng.lognormal(mu, sigma) * (rng.random() < chance)))

    return fun, lambda x: premium(x) + chance * cost(x, claims).mean()


def insurance_listed(rng):
    """Eight policies, of which some leave a share of every claim uncovered."""
    designs = list(itertools.product([10, 50, 120, 300], [0, rng.uniform(0.2, 0.6)]))
    return _listed(*_cover(rng), designs, 0.1)


def insurance_continuous(rng):
    """The deductible, and the share that is kept above it."""
    return _continuous(*_cover(rng), [(0, 400), (0, 1)], 0.15)


def _shortage(rng):
    """Return a stock with its expected shortage as a constraint, and the least that is feasible."""
    sd, limit = rng.uniform(12, 25), rng.uniform(0.3, 1.2)

    def expected(q):
        z = (q - 100) / sd
        return sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    least = optimize.brentq(lambda q: expected(q) - limit, 80, 200)
    return (
        lambda q, rng: (float(q), [max(rng.normal(100, sd) - q, 0) - limit]),
        lambda q: q if q >= least else np.inf,
        least,
    )


def service_listed(rng):
    """The least of twelve stocks whose expected shortage is within a limit."""
    fun, truth, _ = _shortage(rng)
    return _listed(fun, truth, rng.uniform(85, 95) + 8 * np.arange(12), 0.07, n_constraints=1)


def service_whole(rng):
    """The staff of two shifts, so that calls overrun either on at most one day in ten or twenty."""
    calls, wages, limit = rng.uniform(6, 14, 2), rng.uniform(1, 2, 2), rng.uniform(0.05, 0.1)
    return _whole(
        lambda x, rng: (float(wages @ x), [(rng.poisson(calls) > x).any() - limit]),
        lambda x: wages @ x if 1 - stats.poisson.cdf(x, calls).prod() <= limit else np.inf,
        [range(6, 31)] * 2,
        0.1,
        n_constraints=1,
    )


def service_continuous(rng):
    """The least stock whose expected shortage is within a limit."""
    fun, truth, least = _shortage(rng)
    return Model(
        lambda x, rng: fun(x[0], rng),
        [(80, 200)],
        lambda x: truth(x[0]),
        least,
        0.04 * least,
        {"n_constraints": 1},
    )


def failing_region(rng):
    """A bowl whose bottom lies where the simulation always fails."""
    bottom, angle = rng.uniform(1, 2.5, 2), rng.uniform(0.2, 1.3)
    normal, depth = np.array([np.cos(angle), np.sin(angle)]), rng.uniform(0.8, 1.8)

    def truth(x):
        return np.sum((x - bottom) ** 2) if normal @ (bottom - x) >= depth else np.inf

    def fun(x, rng):
        return np.nan_to_num(truth(x), posinf=np.nan) + 0.2 * rng.normal()

    return Model(fun, [(-3, 3)] * 2, truth, depth**2, 0.1 * depth**2)


#: These had a part in the design of the model of the means, the descent and the stop.
DESIGNED_ON = {
    "stock, listed": stock_listed,
    "stock, continuous": stock_continuous,
    "breakdowns, listed": breakdown_listed,
    "breakdowns, continuous": breakdown_continuous,
    "service level, whole": service_whole,
    "service level, continuous": service_continuous,
    "a failing region": failing_region,
}
KINDS = DESIGNED_ON | {
    "stock, whole": stock_whole,
    "queue, listed": queue_listed,
    "queue, whole": queue_whole,
    "queue, continuous": queue_continuous,
    "breakdowns, whole": breakdown_whole,
    "insurance, listed": insurance_listed,
    "insurance, continuous": insurance_continuous,
    "service level, listed": service_listed,
}
