"""Learns the constants of a front's claims: `python -m benchmarks.fronts.learn`.

It looks at runs on problems whose true front is known, at several stages of each. The constants
maximize the log score of `p_within`, over a range of tolerances. No held-out problem takes part.
"""

import json
import pickle
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import bayes_lookahead as bl
from bayes_lookahead.inference.front import model
from bayes_lookahead.inference.front.corners import beats
from benchmarks.audit import front_models
from benchmarks.fronts import reference
from benchmarks.problems.fronts import DESIGNED_ON
from benchmarks.problems.fronts.generated import generated
from benchmarks.store import CACHE

#: The stages, in evaluations for each parameter, and the tolerances, in extents.
STAGES = 6, 10, 14, 20, 30, 45, 70, 100
TOLERANCES = np.array([0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5])
#: The generated problems, and the models of each of the audit's kinds.
GENERATED = 50
MODELS = 3
#: The draws, and the corners of each stretch, that the fit looks at.
DRAWS = 64
CORNERS = 4
#: Steps are smoothed over these widths: one in a probability, and one in a log.
SMOOTH = 1 / 30, 1 / 12
RIDGE = 2e-4
#: The range of each constant. A run starts more descents where it is in doubt, so that their number
#: would otherwise pass for a sign of a piece. n of them miss a share that is Gamma(1/2) with a
#: probability that falls as 1 / sqrt(n), which sets the least worth of those that agree.
FREE = None, None
BOUNDS = [(0.5, 3), FREE, (-3, 0), (0.3, 2), FREE, (0.9, 2)]
BOUNDS += [FREE, FREE, (None, -0.5), (0, None), (0, None)]
#: A second valley looks like a plain problem until it is found. It counts so many times.
HIDDEN = "second_valley", 4


class Look(NamedTuple):
    """A run at one stage. Lengths are in the extents of its front."""

    epsilon: float
    signs: model.Signs
    #: (stretch, corner), and (stretch, draw) how far each Weibull's threshold lies.
    gaps: np.ndarray
    misses: np.ndarray
    distances: np.ndarray


def look_at(r: bl.ParetoResult, true: np.ndarray) -> Look:
    evidence, _ = r.model
    count = r.draws.sizes["stretch"]
    gaps, misses = np.zeros((2, 8, CORNERS))
    distances = np.zeros((8, DRAWS))
    distances[:count] = -r.draws["threshold"][:, :DRAWS]
    for stretch in range(count):
        own = np.flatnonzero(evidence.stretch == stretch)
        likeliest = own[np.argsort(-evidence.gap[own] / (1 + evidence.misses[own]))]
        own = np.r_[likeliest[: CORNERS - 1], own[evidence.gap[own].argmax()]]
        gaps[stretch, : len(own)] = evidence.gap[own]
        misses[stretch, : len(own)] = evidence.misses[own]
    found = r.frame.scaled(r.objectives.signs * r.fun)
    epsilon = beats(r.frame.scaled(true[:: 1 + len(true) // 2500]), found).max()
    return Look(epsilon, evidence.signs, gaps, misses, distances)


def watch(problem, true: np.ndarray, seed: int, stages=STAGES) -> list[Look]:
    """Return the looks at one run."""
    stages = [stage * problem.dimensions for stage in stages]
    options = {"constraints": problem.constraints, "rng": seed}
    optimizer = bl.Optimizer.pareto(problem.bounds, stages[-1], problem.objectives, **options)
    looks = []
    for count in range(1, stages[-1] + 1):
        for trial in optimizer.ask(1):
            optimizer.tell(trial, problem.outputs(trial.params))
        if count in stages and (r := optimizer.result()).has_draws:
            looks.append(look_at(r, true))
    return looks


def _problems():
    """Yield each problem's name, and a function that returns it with its true front."""
    for name, problem in DESIGNED_ON.items():
        yield name, lambda name=name, problem=problem: (problem, reference.front(name)[1])
    for number in range(GENERATED):

        def found(number=number):
            problem = generated(number)
            return problem, reference.find(problem, np.random.default_rng(0), grids=2)[1]

        yield f"generated {number}", found
    for kind in front_models.DESIGNED_ON:
        for number in range(MODELS):

            def made(kind=kind, number=number):
                problem, designs, _ = kind(np.random.default_rng([37, number]))
                return problem, problem.evaluate(designs)[0]

            yield f"{kind.__name__} {number}", made


def observe() -> list[Look]:
    """Return all looks, from the cache where it has them."""
    looks = []
    for seed, (name, make) in enumerate(_problems()):
        path = CACHE / "front looks" / f"{name.replace('/', ' and ')}.pickle"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                problem, true = make()
            except ValueError:  # Its objectives do not conflict, so it has no front to score.
                continue
            path.write_bytes(pickle.dumps(list(map(tuple, watch(problem, true, seed)))))
        weight = HIDDEN[1] if name.startswith(HIDDEN[0]) else 1
        looks += weight * list(map(Look._make, pickle.loads(path.read_bytes())))
    return looks


def _unpacked(values: np.ndarray) -> model.Constants:
    values = values.round(12).tolist()
    return model.Constants(*values[:6], values[6:])


def claims(looks: Look, c: model.Constants) -> np.ndarray:
    """Return (look, tolerance): `p_within` of stacked looks, as `Draws` has it but smoothed."""
    rng = np.random.default_rng(0)
    normal = special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    uniform = rng.random((looks.gaps.shape[1], 1, DRAWS))
    is_open = special.expit(((1 + looks.misses[..., None]) ** -c.closing - uniform) / SMOOTH[0])
    gaps = (looks.gaps[..., None] * is_open).max(axis=2) * np.exp(model.BULGE * normal)
    factors = c.factor + c.factor_by_on_front * looks.signs[:, :1, None]
    factors = factors + c.factor_sigma * rng.permutation(normal)
    local = (gaps + looks.distances * np.exp(factors)).max(axis=1)
    within = special.expit(np.log(TOLERANCES[:, None] / (local[:, None] + 1e-9)) / SMOOTH[1])
    piece = special.expit(c.odds[0] + looks.signs @ c.odds[1:])
    deeper = special.ndtr((c.depth - np.log(TOLERANCES)) / c.depth_sigma)
    return within.mean(axis=2) * (1 - piece[:, None] * deeper)


def loss(looks: Look, c: model.Constants) -> float:
    """Return minus the mean log score."""
    claimed = claims(looks, c).clip(1e-3, 1 - 1e-3)
    return -np.log(np.where(looks.epsilon[:, None] <= TOLERANCES, claimed, 1 - claimed)).mean()


def learn(looks: Look) -> model.Constants:
    *first, odds = model.shipped()
    found = optimize.minimize(
        lambda values: loss(looks, _unpacked(values)) + RIDGE * np.square(values[6:]).sum(),
        np.r_[first, odds],
        method="L-BFGS-B",
        bounds=BOUNDS,
        options={"maxiter": 40, "ftol": 1e-6},
    )
    return _unpacked(found.x.round(2))


def stacked(looks: list[Look]) -> Look:
    return Look._make(map(np.array, zip(*looks, strict=True)))


if __name__ == "__main__":
    every = stacked(observe())
    constants = learn(every)
    print(f"The loss was {loss(every, model.shipped()):.4f}, and is {loss(every, constants):.4f}.")
    target = files(model.__package__) / "constants.json"
    target.write_text(json.dumps(constants._asdict(), indent=1) + "\n")
