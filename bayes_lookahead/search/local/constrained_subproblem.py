"""The constrained subproblem: the lowest point of one quadratic where others allow it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayes_lookahead.search.local.region import Model

#: A step in trust radii to the values of constraints (at most 0 where met), or to their slopes.
type Curve = Callable[[np.ndarray], np.ndarray]

OPTIONS = {"maxiter": 30, "ftol": 1e-12}
#: While no feasible point is known, a step aims this share of the violation beyond the boundary.
OVERSHOOT = 0.05
#: Among steps that do equally well, this weight prefers the shortest.
SHORTEST = 1e-4


class Quadratics(NamedTuple):
    """Several models, each level + slope·s + s'Hs/2."""

    levels: np.ndarray
    slopes: np.ndarray
    hessians: np.ndarray

    @classmethod
    def of(cls, levels: np.ndarray, models: Sequence[Model], dimensions: int) -> "Quadratics":
        slopes = np.reshape([model.slope for model in models], (-1, dimensions))
        hessians = np.reshape([model.hessian for model in models], (-1, dimensions, dimensions))
        return cls(levels, slopes, hessians)

    def at(self, step: np.ndarray) -> np.ndarray:
        return np.asarray(self.levels + (self.slopes + self.hessians @ step / 2) @ step)

    def gradients(self, step: np.ndarray) -> np.ndarray:
        return np.asarray(self.slopes + self.hessians @ step)

    def sizes(self) -> np.ndarray:
        """Return how much each can change within the trust region."""
        sizes = np.linalg.norm(self.slopes, axis=1) + np.linalg.norm(self.hessians, axis=(1, 2))
        return np.where(sizes > 0, sizes, 1.0)

    def over(self, units: np.ndarray) -> "Quadratics":
        return Quadratics(
            self.levels / units, self.slopes / units[:, None], self.hessians / units[:, None, None]
        )


class Cheap(NamedTuple):
    """Constraints that are known exactly, each scaled to a slope of about 1."""

    at: Curve
    gradients: Curve
    equal: np.ndarray


class Problem(NamedTuple):
    """The subproblem of one step s, which has |s| ≤ 1 and keeps centre + frame @ s in the cube."""

    objective: Quadratics
    limits: Quadratics
    cheap: Cheap | None
    frame: np.ndarray
    centre: np.ndarray
    #: Whether the centre is feasible. If not, the step lowers the largest of the `limits`.
    feasible: bool

    def allows(self, step: np.ndarray) -> bool:
        """Return whether a step needs no correction."""
        if not self.feasible or (self.limits.at(step) > 0).any():
            return False
        cheap = self.cheap
        return cheap is None or not (cheap.equal.any() or (cheap.at(step) > 0).any())


def solve(problem: Problem, start: np.ndarray, pinned: np.ndarray | None = None) -> np.ndarray:
    """Return the step, by SLSQP from `start`. On the `pinned` axes it moves as `start` does.

        feasible:     minimize objective(s)    subject to limits(s) ≤ 0
        otherwise:    minimize t + SHORTEST |s|²    subject to limits(s) ≤ t

    Both are also subject to the cheap constraints, the ball and the bounds.
    """
    objective, limits, cheap, frame, centre, feasible = problem
    d = len(centre)
    lengths = np.linalg.norm(frame, axis=1)
    objective = objective.over(objective.sizes())
    # The last unknown is the largest limit, which is 0 once the centre is feasible.
    units = limits.sizes() if feasible else np.full(len(limits.levels), limits.sizes().max())
    limits = limits.over(units)
    worst = 0.0 if feasible else float(limits.levels.max())
    walls = np.vstack([frame, -frame]) / np.tile(lengths, 2)[:, None]
    room = np.r_[1 - centre, centre] / np.tile(lengths, 2)
    held = np.zeros(d, dtype=bool) if pinned is None else pinned
    pins = walls[:d][held]
    near = (room < 2) & ~np.tile(held, 2)
    walls = walls[near]
    room = room[near]
    reach = 1 + float(start @ start) if held.any() else 1.0

    def goal(v: np.ndarray) -> tuple[float, np.ndarray]:
        s = v[:d]
        if feasible:
            return float(objective.at(s)[0]), np.append(objective.gradients(s)[0], 0.0)
        return v[d] + SHORTEST * s @ s, np.append(2 * SHORTEST * s, 1.0)

    def below(v: np.ndarray) -> np.ndarray:
        s = v[:d]
        rows = [worst + v[d] - limits.at(s), room - walls @ s, [(reach - s @ s) / 2]]
        return np.concatenate([*rows, -cheap.at(s)[~cheap.equal]] if cheap else rows)

    def below_slopes(v: np.ndarray) -> np.ndarray:
        s = v[:d]
        rows = [limits.gradients(s), walls, s[None]]
        slopes = -np.vstack([*rows, cheap.gradients(s)[~cheap.equal]] if cheap else rows)
        return np.column_stack([slopes, np.arange(len(slopes)) < len(limits.levels)])

    def level(v: np.ndarray) -> np.ndarray:
        rows = pins @ (v[:d] - start)
        return np.r_[rows, cheap.at(v[:d])[cheap.equal]] if cheap else rows

    def level_slopes(v: np.ndarray) -> np.ndarray:
        slopes = np.vstack([pins, cheap.gradients(v[:d])[cheap.equal]]) if cheap else pins
        return np.column_stack([slopes, np.zeros(len(slopes))])

    constraints = [{"type": "ineq", "fun": below, "jac": below_slopes}]
    if held.any() or (cheap and cheap.equal.any()):
        constraints.append({"type": "eq", "fun": level, "jac": level_slopes})
    bounds = [(-3, 3)] * d + [(-1e-300 - (1 + OVERSHOOT) * worst, 0)]
    with np.errstate(all="ignore"):
        found = minimize(
            goal,
            np.append(start, 0.0),
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            options=OPTIONS,
        )
    step = np.nan_to_num(found.x[:d])
    return np.asarray(step / max(1.0, np.sqrt(step @ step / reach) / 1.01))
