"""Finds the true fronts: `python -m benchmarks.fronts.reference NAME...`.

An archive keeps one nondominated point in each cell of a grid on the objectives, and breeds from
them. Each time that the grid is made finer, SLSQP pushes some of the points on to the front.
The points go to the cache. The command also writes each front's ideal, nadir and hypervolume to
`SCALES`, which is part of the repository: the peers' rows hold for as long as those do.
"""

import json
import sys
from functools import cache
from pathlib import Path

import moocore
import numpy as np
from scipy import optimize, spatial

from benchmarks.problems.fronts import PROBLEMS
from benchmarks.problems.fronts.problem import Problem
from benchmarks.store import CACHE

SCALES = Path(__file__).parent / "scales.json"
#: The hypervolume's reference point, where the ideal is 0 and the nadir is 1.
CORNER = 1.1
#: The cells along each objective in turn, by the number of objectives.
CELLS = {2: (100, 1000, 20000), 3: (20, 80, 300), 4: (8, 20, 50)}
#: The generations under each grid, and the children in each.
GENERATIONS = 25
CHILDREN = 2000, 6000, 20000
#: The points under each grid at which descents aim.
DESCENTS = 40
#: A gain in one objective counts only if it is this share of the loss in another. Otherwise points
#: far behind the front, but tied in one objective, would set the nadir.
LEAST_GAIN = 1e-5
#: SLSQP aims this far inside each limit, so that its result is feasible exactly.
MARGIN = 1e-7


def hypervolume(scaled: np.ndarray) -> float:
    return moocore.hypervolume(scaled, ref=CORNER)


def _scaled(f: np.ndarray) -> np.ndarray:
    return (f - f.min(axis=0)) / np.ptp(f, axis=0)


def _thinned(f: np.ndarray, cells: int) -> np.ndarray:
    """Return the rows that are best in an objective, or have the least sum in their cell."""
    scaled = _scaled(f)
    order = scaled.sum(axis=1).argsort()
    keys = np.ravel_multi_index((cells * scaled[order]).astype(int).T, [cells + 1] * f.shape[1])
    return np.union1d(order[np.unique(keys, return_index=True)[1]], f.argmin(axis=0))


def _archive(x: np.ndarray, f: np.ndarray, extent: np.ndarray, cells: int):
    scaled = f / extent
    kept = np.flatnonzero(moocore.is_nondominated(scaled + LEAST_GAIN * scaled.sum(1)[:, None]))
    kept = kept[_thinned(f[kept], cells)]
    return x[kept], f[kept]


def _mutated(problem: Problem, parents: np.ndarray, rng) -> np.ndarray:
    """Return the points with some parameters moved, by steps from 1e-6 of their range to all."""
    size = 10 ** rng.uniform(-6, 0, (len(parents), 1)) * np.ptp(problem.ranges, axis=1)
    size += np.isin(problem.names, problem.whole)
    moved = rng.random(parents.shape) < rng.random((len(parents), 1))
    return parents + moved * size * rng.normal(size=parents.shape)


def _children(problem: Problem, x: np.ndarray, f: np.ndarray, count: int, rng) -> np.ndarray:
    """Two thirds lie in the plane of a point and two near it, and the others are mutations."""
    scaled = _scaled(f)
    parents = rng.integers(len(x), size=count)
    parents[: count // 20] = rng.choice(np.r_[f.argmin(axis=0), f.argmax(axis=0)], count // 20)
    mixed, alone = np.split(rng.permutation(parents), [2 * count // 3])
    spread = 10 ** rng.uniform(-2, 0.5, (2, len(mixed), 1)) / len(x) ** (0.5 / (f.shape[1] - 1))
    aims = scaled[mixed] + spread * rng.normal(size=(2, *scaled[mixed].shape))
    near = spatial.KDTree(scaled, balanced_tree=False).query(aims, eps=3)[1]
    steps = rng.uniform(-0.3, 0.8, (2, len(mixed), 1)) * (x[near] - x[mixed])
    return np.vstack([x[mixed] + steps.sum(axis=0), _mutated(problem, x[alone], rng)])


def descend(problem: Problem, start: np.ndarray, aim: np.ndarray, extent: np.ndarray):
    """Return the point with the least t, where f <= aim + t extent. Whole numbers stay."""
    low, high = np.transpose(problem.ranges)
    width = np.where(np.isin(problem.names, problem.whole), 0, high - low)
    origin = np.where(width == 0, start, low)

    def slack(rows):
        f, g = problem.evaluate(origin + width * rows[:, 1:])
        return np.hstack([rows[:, :1] - (f - aim) / extent, -g - MARGIN])

    def jacobian(v):
        steps = np.where(v > 0.5, -1e-8, 1e-8)
        found = slack(np.vstack([v, v + np.diag(steps)]))
        return (found[1:] - found[0]).T / steps

    found = optimize.minimize(
        lambda v: v[0],
        np.r_[0, (start - low) / (high - low)],
        jac=lambda v: np.eye(len(v))[0],
        method="SLSQP",
        bounds=[(None, None)] + [(0, 1)] * len(start),
        constraints={"type": "ineq", "fun": lambda v: slack(v[None])[0], "jac": jacobian},
        options={"ftol": 1e-10, "maxiter": 40},
    )
    return origin + width * found.x[1:]


def find(problem: Problem, rng, grids: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Return the front's points and their objectives."""
    uniform = rng.uniform(*np.transpose(problem.ranges), (CHILDREN[-1], problem.dimensions))
    starts, values = problem.feasible(uniform)
    x, f = _archive(starts, values, np.ptp(values, axis=0), CELLS[values.shape[1]][0])

    def merged(new, cells):
        new_x, new_f = problem.feasible(new)
        return _archive(np.vstack([x, new_x]), np.vstack([f, new_f]), np.ptp(f, axis=0), cells)

    for cells, count in zip(CELLS[f.shape[1]][:grids], CHILDREN, strict=False):
        extent = np.ptp(f, axis=0)
        # An aim with room in all objectives but one leads to an end of the front.
        ends = list(zip(f.argmin(axis=0), extent - np.diag(extent), strict=True))
        found = []
        for k, room in 5 * ends + [(k, 0) for k in rng.integers(len(x), size=DESCENTS)]:
            for start in x[k], _mutated(problem, x[[k]], rng)[0], rng.choice(starts):
                found.append(descend(problem, problem.allowed(start), f[k] + room, extent))
        x, f = merged(found, cells)
        for _ in range(GENERATIONS):
            x, f = merged(_children(problem, x, f, count, rng), cells)
    return x, f


def measure(f: np.ndarray) -> dict:
    """Return a front's ideal, nadir and hypervolume.

    The volume that is lost between points goes as the cells' width. So it is extrapolated to a
    width of 0, from two coarser grids (Richardson's method).
    """
    scaled = _scaled(f)
    cells = CELLS[f.shape[1]][-1] // 2
    fine, coarse = (hypervolume(scaled[_thinned(f, n)]) for n in (cells, cells // 2))
    volume = max(2 * fine - coarse, hypervolume(scaled))
    return {"ideal": f.min(axis=0).tolist(), "nadir": f.max(axis=0).tolist(), "volume": volume}


@cache
def front(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of a problem's true front, and their objectives to minimize."""
    path = CACHE / "fronts" / f"{name.replace('/', ' and ')}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, find(PROBLEMS[name], np.random.default_rng(0))[0])
    x = np.load(path)
    return x, PROBLEMS[name].evaluate(x)[0]


if __name__ == "__main__":
    scales = json.loads(SCALES.read_text())
    scales |= {name: measure(front(name)[1]) for name in sys.argv[1:] or PROBLEMS}
    lines = [f"  {json.dumps(name)}: {json.dumps(scales[name])}" for name in sorted(scales)]
    SCALES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
