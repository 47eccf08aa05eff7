"""Random mixtures of options and hard objectives, and what must hold for every one of them.

The tests try a few. `python -m benchmarks.mixtures MINUTES` goes on for as long as it is told to.
"""

import argparse
import itertools
import math
import tempfile
import time
import traceback
import warnings
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import bayes_lookahead as bl

PARAMETERS = (
    *[(-3, 3)] * 5,
    (1e6, 1e6 + 1),
    (2, 2),
    bl.Parameter(1e-3, 10, log=True),
    bl.Parameter(-4, 9, integer=True),
    bl.Parameter(0, 1, integer=True),
    bl.Parameter(1, 500, log=True, integer=True),
    bl.Parameter(-1, 2, step=0.25),
    bl.Choice([0.5, -1, 2]),
)
SHAPES = (
    lambda z: z @ z,
    lambda z: z @ z + np.sum(np.sin(9 * z) ** 2),
    lambda z: z.sum(),
    lambda z: np.abs(z).max(),
    lambda z: min(z @ z, 0.1),
    lambda z: np.exp(min(40 * z @ z, 200)),
    lambda z: 1.0,
)
ROUNDINGS = (
    *[float] * 3,
    lambda v: round(float(v), 4),
    lambda v: float(round(v)),
    lambda v: float(f"{v:.3g}"),
    lambda v: float(np.float32(min(v, 1e30))),
    lambda v: 1e-30 * v,
    lambda v: 1e9 + v,
)
FAILURES = (
    *[lambda z, luck: False] * 3,
    lambda z, luck: z @ z > 0.2,
    lambda z, luck: z[0] > 0,
    lambda z, luck: luck < 0.3,
    lambda z, luck: luck < 0.9,
)


class Mixture:
    """One random problem. Calling it evaluates the objective."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng(seed)

        def pick(*options):
            return options[rng.integers(len(options))]

        self.bounds = [pick(*PARAMETERS) for _ in range(pick(1, 2, 2, 3, 3, 5, 14))]
        self.bounds[0] = (0, 1) if self.bounds[0] == (2, 2) else self.bounds[0]
        self.low, self.high = np.array([self._ends(one) for one in self.bounds], float).T
        self.centre, self.fit = rng.random(len(self.low)), rng.random() < 0.25
        self.shape, self.rounding, self.fails = pick(*SHAPES), pick(*ROUNDINGS), pick(*FAILURES)
        self.mark, self.noise = pick(math.nan, math.inf, 1e300), pick(0, 0.01, 1)
        self.budget = pick(1, 2, 3, 7, 12, 25, 40, 60, 60, 120, 250)
        self.stop, self.calls = rng.integers(self.budget + 1), []
        chances = {
            "noisy": (0.3, True),
            "maximize": (0.2 * (not self.fit), True),
            "n_constraints": (0.25, pick(1, 2)),
            "refine": (0.12, False),
            "batch_size": (0.3, pick(2, 3, 8)),
            "asynchronous": (0.15, True),
            "confidence": (0.2, pick(0.3, 0.9)),
            "best_possible": (0.1, 0),
            "intervals": (0.15, pick(2, 5)),
            "strategy": (0.15, pick("equal", "apcs1")),
            "inference": (0.15, pick("mle", "bayes")),
            "on_error": (0.15, "fail"),
            "loss": (0.3 * self.fit, pick("huber", "cauchy")),
            "constraints": (0.25, pick(*self._constraints())),
        }
        self.options = {key: value for key, (p, value) in chances.items() if rng.random() < p}
        if self.options.get("refine", True) and rng.random() < 0.3:
            self.options["landscape"] = pick("single", "hidden")
        if "confidence" in self.options and rng.random() < 0.5:
            self.options["tolerance"] = pick(0, 0.1)
        if self.options.get("noisy"):
            self.budget += 40
        elif "constraints" not in self.options and rng.random() < 0.2:
            self.options["x0"] = [self._ends(one)[0] for one in self.bounds]
        self.options |= {"rng": seed, "progress": False}
        if self.fit:
            self._add_data(pick)
        if seed % 5 < 2:
            self._add_conditions_and_periods(pick)

    def _add_conditions_and_periods(self, pick):
        """Let some parameters wrap round, and some exist only under the options of earlier ones."""
        parents = {}
        for k, one in enumerate(self.bounds):
            one = bl.Parameter(*one) if isinstance(one, tuple) else one
            if isinstance(one, bl.Parameter) and not one.log and one.high - one.low > 1:
                one = replace(one, periodic=pick(True, False))
            if parents and self.options.get("refine", True) and pick(True, True, False):
                parent = pick(*parents)
                one = replace(one, when={parent: parents[parent][: pick(1, 1, 2)]})
            if isinstance(one, bl.Choice):
                parents[f"x{k}"] = one.options
            elif len(self.bounds) > 1 and not (parents or one.prior) and pick(True, True, False):
                one = bl.Choice([one.low, one.high] if one.low < one.high else [one.low])
                parents[f"x{k}"] = one.options
            self.bounds[k] = one

    def _add_data(self, pick):
        """Give a fit measurements, a likelihood and perhaps a prior."""
        count = len(self.low) + 2
        twice = np.tile([[1.0, 2], [0, 1]], (count, 1))[:count]
        self.options |= pick(
            {},
            {"sigma": pick(1e-3, 0.05, 3)},
            {"observed": np.r_[np.zeros(count - 1), np.nan], "sigma": 0.1},
            {"observed": twice[:, 1], "likelihood": pick("poisson", "lognormal")},
            {"observed": twice / 20, "scatter": pick("shared", "each")},
        )
        if isinstance(self.bounds[0], tuple) and pick(True, False, False):
            prior = f"{pick('norm', 'cauchy')}({self.low[0] + 0.3}, {pick(0.01, 1)})"
            self.bounds[0] = bl.Parameter(*self.bounds[0], prior=prior)

    @staticmethod
    def _ends(one):
        if isinstance(one, bl.Choice):
            return min(one.options), max(one.options)
        return (one.low, one.high) if isinstance(one, bl.Parameter) else one

    def _unit(self, x):
        """Return a point in the unit cube, with 0 for an absent parameter."""
        unit = (np.asarray(x, float) - self.low) / np.maximum(self.high - self.low, 1e-9)
        return np.nan_to_num(unit)

    def _constraints(self):
        row = 1 / np.maximum(self.high - self.low, 1)
        middle = row @ (self.low + self.high) / 2
        return (
            LinearConstraint([row], ub=middle),
            LinearConstraint([row], ub=middle, keep_feasible=True),
            LinearConstraint([row], middle, middle),
            NonlinearConstraint(lambda x: np.sum(self._unit(x) ** 2), 0, 0.4),
        )

    def __call__(self, x, seed=None):
        if len(self.calls) == self.stop:
            self.stop = None
            raise KeyboardInterrupt
        self.calls.append(x := np.array(x, float))
        return self.respond(x, self._unit(x) - self.centre, zlib.crc32(x.tobytes()) / 2**32, seed)

    def respond(self, x, z, luck, seed):
        error = (
            0 if seed is None else self.noise * np.random.default_rng(seed).normal() * (1 + luck)
        )
        sign = -1 if self.options.get("maximize") else 1
        value = sign * (self.mark if self.fails(z, luck) else self.rounding(self.shape(z) + error))
        if self.fit:
            value = np.array([value, *map(self.rounding, z), 0.1])
            if "likelihood" in self.options:
                value += 0.9
            if "scatter" in self.options:
                value = np.c_[value, value[::-1]]
        limits = [self.rounding(z[0] + 0.1 + error / 9), z @ z - 0.3]
        count = self.options.get("n_constraints")
        return (value, limits[:count]) if count else value

    def run(self, **more):
        solve = bl.least_squares if self.fit else bl.minimize
        return solve(self, self.bounds, self.budget, **self.options, **more)

    def claim(self, r):
        return r.p_correct

    def check_answer(self, r) -> None:
        options, table, x = self.options, r.to_dataframe(), np.array(self.calls)
        sign, usable = -1 if options.get("maximize") else 1, table.get("feasible", ~table["failed"])
        if usable.any() and not options.get("noisy"):
            assert sign * r.fun == (sign * table["value"][usable]).min()
            assert any(np.array_equal(point, np.array(r.x, float), equal_nan=True) for point in x)
            assert min(sign * end for end in r.minimum_interval()) <= sign * r.fun
        assert 0 <= r.p_correct <= 1
        if "fit" in r.tree.children:
            for name, draws in r.tree["posterior"].items():
                k = int(name[1:])
                if getattr(self.bounds[k], "periodic", False):
                    assert not abs(draws - r.x[k]).max() > (self.high[k] - self.low[k]) * 0.501
                elif isinstance(self.bounds[k], bl.Choice):
                    assert np.isin(draws.fillna(0), range(len(self.bounds[k].options))).all()
                else:
                    assert not (draws.min() < self.low[k] or draws.max() > self.high[k])
                assert draws.notnull().any()
        assert not r.has_draws or r.rescore().draws.equals(r.draws)


class FrontMixture(Mixture):
    """The same with two to four objectives. Each is a shape round a centre of its own."""

    REFUSED = "noisy", "maximize", "refine", "best_possible", "landscape", "tolerance"
    OF_FITS = "loss", "sigma", "observed", "likelihood", "scatter"

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        rng = np.random.default_rng([seed, 1])
        count = rng.choice([2, 2, 3, 4])
        self.budget = min(self.budget, 60)
        self.stop %= self.budget + 1
        self.bounds = [
            replace(one, prior=None) if getattr(one, "prior", None) else one for one in self.bounds
        ]
        self.objectives = {f"f{k}": str(rng.choice(["min", "max"])) for k in range(count)}
        self.signs = np.array([1 if way == "min" else -1 for way in self.objectives.values()])
        self.parts = [
            (rng.choice(SHAPES), rng.choice(ROUNDINGS), rng.random(len(self.low)))
            for _ in range(count)
        ]
        #: The objective that marks a failure.
        self.marked = rng.integers(count)
        self.limits = ["a <= 0", "b <= 0"][: self.options.pop("n_constraints", 0)]
        self.options = {
            k: v for k, v in self.options.items() if k not in self.REFUSED + self.OF_FITS
        }
        if "confidence" in self.options:
            self.options["tolerance"] = dict.fromkeys(self.objectives, 0.1)

    def respond(self, x, z, luck, seed):
        values = [rounding(shape(self._unit(x) - centre)) for shape, rounding, centre in self.parts]
        if self.fails(z, luck):
            values[self.marked] = self.mark
        limits = {"a": self.rounding(z[0] + 0.1), "b": z @ z - 0.3}
        return dict(zip(self.objectives, self.signs * values, strict=True)) | limits

    def run(self, **more):
        options = self.options | {"constraints": [self.options.get("constraints"), *self.limits]}
        return bl.pareto(self, self.bounds, self.budget, self.objectives, **options, **more)

    def claim(self, r):
        return r.has_draws and r.epsilon()

    def check_answer(self, r) -> None:
        table = r.to_dataframe()
        usable = table[table.get("feasible", ~table["failed"])]
        values = self.signs * usable.reindex(columns=list(self.objectives)).to_numpy()
        values = np.unique(values, axis=0)
        front = values[(values[:, None] >= values[None]).all(axis=2).sum(axis=1) == 1]
        assert np.array_equal(np.unique(self.signs * r.fun, axis=0), front)
        assert r.success == r.has_draws == bool(len(front)), r.message
        if len(front):
            assert r.p_within(r.epsilon(0.9)) >= 0.9
            for name, sign, best in zip(
                self.objectives, self.signs, front.min(axis=0), strict=True
            ):
                chosen = r.choose(name)
                assert (
                    min(sign * end for end in chosen.minimum_interval())
                    <= sign * chosen.fun
                    == best
                )


def _check_result(mixture: Mixture, r) -> None:
    options, table, x = mixture.options, r.to_dataframe(), np.array(mixture.calls)
    assert r.nfev == len(x) <= mixture.budget
    assert not ((x < mixture.low) | (x > mixture.high)).any()
    assert np.array_equal(np.isnan(x).sum(axis=0), table.iloc[:, : x.shape[1]].isna().sum())
    for one, column, high in zip(mixture.bounds, x.T, mixture.high, strict=True):
        when = getattr(one, "when", None) or {}
        exists = np.all([np.isin(x[:, int(name[1:])], v) for name, v in when.items()], axis=0)
        assert (np.isnan(column) != exists).all()
        assert not (getattr(one, "periodic", False) and (column == high).any())
    if constraint := options.get("constraints"):
        linear = hasattr(constraint, "A")
        values = np.nan_to_num(x) @ constraint.A[0] if linear else [constraint.fun(p) for p in x]
        assert (
            np.max(np.maximum(np.array(values) - constraint.ub, constraint.lb - np.array(values)))
            < 1e-7
        )
    mixture.check_answer(r)
    assert "internal error" not in repr(r)


def check(seed: int, folder: Path, report: bool = False, kind: type[Mixture] = Mixture) -> None:
    """Run a mixture whole, and again with an interruption. It raises if anything is amiss."""
    whole, broken = kind(seed), kind(seed)
    whole.stop, path = None, folder / f"{seed}.jsonl"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            r = whole.run()
        except (ValueError, bl.ObjectiveError) as error:
            # Constraints may leave no point, and a streak of failures may look like an outage.
            if "was found that meets" in str(error) or "like an outage" in str(error):
                return
            raise
        _check_result(whole, r)
        try:
            again = broken.run(checkpoint=path)
        except KeyboardInterrupt as stopped:
            assert stopped.result.nfev == len(broken.calls)
            again = broken.run(checkpoint=path)
        _check_result(broken, again)
        # A streak of failures is counted afresh after a resume.
        if "on_error" not in whole.options:
            assert again.to_dataframe().equals(r.to_dataframe())
            assert broken.claim(again) == whole.claim(r)
        if report:
            bl.load(r.save(folder / "run.nc")).report(folder / "page.html", diagnostics=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", type=float)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--fronts", action="store_true", help="only fronts, and not every 7th")
    args = parser.parse_args()
    start, failed = time.process_time(), 0
    for seed in itertools.count(args.first):
        if time.process_time() - start > 60 * args.minutes:
            print(f"{failed} of {seed - args.first} mixtures failed, up to seed {seed}.")
            break
        try:
            with tempfile.TemporaryDirectory() as folder:
                kind = FrontMixture if args.fronts or seed % 7 == 0 else Mixture
                check(seed, Path(folder), seed % 25 == 0, kind)
        except Exception:
            failed += 1
            print(f"Seed {seed}:", traceback.format_exc(limit=-2), flush=True)
