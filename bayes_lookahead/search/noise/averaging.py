"""A noisy run's averaging stage: CMA-ES on ever new seeds, so that no seed's luck lasts."""

from collections.abc import Callable, Generator

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.trials import mean_of
from bayes_lookahead.search.local.cma_es import default_population
from bayes_lookahead.search.noise.surface import surface, within_limits, within_seeds

#: This many points share a seed. Small groups still cancel common noise, and see more seeds.
GROUP = 4
#: The first width of the sample, and that below which noise may not shrink it, in domain widths.
SIGMA = 0.1
NARROW = 0.05
#: Noise rules where a surface through the last generations explains less than this.
SIGNAL = 0.5
RECENT = 6

#: A stage opens trials, and yields until they are told.
type Stage[T] = Generator[None, None, T]


def average(
    archive: Archive,
    start: np.ndarray,
    budget: int,
    width: int,
    evaluate: Callable[[np.ndarray, list[int], str], Stage[np.ndarray]],
    new_seeds: Callable[[int], list[int]],
    rng: np.random.Generator,
) -> Stage[list[np.ndarray]]:
    """Spend at most `budget` in batches of about `width` or more, and return likely optima.

    Ranks alone wander about the optimum, and follow the typical seed more than the mean. The
    vertices of surfaces through many generations lie closer.
    """
    from bayes_lookahead.search.local.cma_update import GenerationalCMA

    space = archive.space
    d = archive.space.dimensions
    size = max(2 * default_population(d), min(width, budget // 10))
    size = -(-size // GROUP) * GROUP
    replications = max(1, budget // (size * (20 + 4 * d)))
    cma = GenerationalCMA(start.copy(), SIGMA, seed=int(rng.integers(2**32)), population_size=size)
    history: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    centres = []
    every = []

    def fit(generations: int) -> tuple[np.ndarray, float]:
        return surface(*map(np.concatenate, zip(*history[-generations:], strict=True)))

    for _ in range(budget // (size * replications)):
        raw = cma.offspring()
        before = cma.width
        moved = space.project(np.where(space.unordered, start, raw))
        points = np.tile(moved, (replications, 1))
        groups = np.reshape(new_seeds(len(points) // GROUP), (replications, -1))
        seeds = rng.permuted(groups.repeat(GROUP, axis=1), axis=1).ravel()
        outputs = yield from evaluate(points, seeds.tolist(), "averaging")
        history.append((points, outputs[:, 0], seeds))
        every.append(outputs)
        good = outputs[:, 0] < np.inf
        scores = outputs.copy()
        scores[good, :1] = within_seeds(outputs[good, :1], seeds[good])
        means = mean_of(scores.reshape(replications, size, -1).transpose(1, 2, 0))
        ranked = archive.merit(means)
        if not cma.update(
            raw, ranked, np.where(space.unordered, raw, moved) if space.region else None
        ):
            break
        centres.append(np.where(space.unordered, start, cma.mean))
        if (points == points[0]).all():
            break
        if cma.width < min(before, NARROW) and fit(RECENT)[1] < SIGNAL:
            cma.width = min(before, NARROW)
    count = len(centres)
    if not count:
        return []
    vertices = [fit(1 + int(share * count))[0] for share in (0.8, 0.4)]
    if archive.n_constraints:
        recent = slice(-1 - count // 2, None)
        points = np.concatenate([generation[0] for generation in history[recent]])
        vertices = within_limits(points, np.concatenate(every[recent]))
    return [np.mean(centres[-1 - count // 3 :], axis=0), *vertices]
