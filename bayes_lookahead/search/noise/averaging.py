"""The second stage of a noisy run: CMA-ES on ever new seeds, so that no seed's luck lasts."""

from collections.abc import Callable, Generator

import numpy as np

from bayes_lookahead.search.engine.scheduler import Batch
from bayes_lookahead.search.local.evolution import Strategy, default_population
from bayes_lookahead.search.noise.finalists import mean_of
from bayes_lookahead.search.noise.surface import surface, within_seeds
from bayes_lookahead.space import Space

#: This many points share a seed. Small groups still cancel common noise, and see more seeds.
GROUP = 4
#: The first width of the sample, and that below which noise may not shrink it, in domain widths.
SIGMA, NARROW = 0.1, 0.05
#: Noise rules where a surface through the last generations explains less than this.
SIGNAL, RECENT = 0.5, 6


def average(
    space: Space,
    start: np.ndarray,
    budget: int,
    width: int,
    new_seeds: Callable[[int], list[int]],
    rng: np.random.Generator,
) -> Generator[Batch, np.ndarray, list[np.ndarray]]:
    """Spend at most `budget` in batches of about `width` or more, and return likely optima.

    Ranks alone wander about the optimum, and follow the typical seed more than the mean. The
    vertices of surfaces through many generations lie closer.
    """
    d = space.dimensions
    size = max(2 * default_population(d), min(width, budget // 10))
    size = -(-size // GROUP) * GROUP
    replications = max(1, budget // (size * (20 + 4 * d)))
    cma = Strategy(start.copy(), SIGMA, seed=int(rng.integers(2**32)), population_size=size)
    history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    centres = []

    def fit(generations: int) -> tuple[np.ndarray, float]:
        return surface(*map(np.concatenate, zip(*history[-generations:], strict=True)))

    for _ in range(budget // (size * replications)):
        raw, before = cma.offspring(), cma.width
        points = np.tile(space.snap(raw), (replications, 1))
        groups = np.reshape(new_seeds(len(points) // GROUP), (replications, -1))
        seeds = rng.permuted(groups.repeat(GROUP, axis=1), axis=1).ravel()
        x = space.to_user(points)
        _, first, same = np.unique(np.c_[x, seeds], axis=0, return_index=True, return_inverse=True)
        values = yield Batch(x[first], ["averaging"] * len(first), seeds[first].tolist())
        values = values[same.ravel()]
        history.append((points, values, seeds))
        good, scores = values < np.inf, values.copy()
        scores[good] = within_seeds(values[good, None], seeds[good])[:, 0]
        if not cma.update(raw, mean_of(scores.reshape(replications, size).T)):
            break
        centres.append(cma.mean.copy())
        if (x == x[0]).all():
            break
        if cma.width < min(before, NARROW) and fit(RECENT)[1] < SIGNAL:
            cma.width = min(before, NARROW)
    count = len(centres)
    if not count:
        return []
    vertices = [fit(1 + int(share * count))[0] for share in (0.8, 0.4)]
    return [np.mean(centres[-1 - count // 3 :], axis=0), *vertices]
