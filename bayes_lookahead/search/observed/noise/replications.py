"""A noisy run's view of its trials, the designs that it compares, and how it replicates them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_lookahead.inference.means.data import Output, outputs_of
from bayes_lookahead.search.engine.archive import Archive, GrowingArray
from bayes_lookahead.search.engine.samples import Sample
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.engine.trials import StoredTrial, signed_outputs
from bayes_lookahead.space import Space

#: Values have rare outliers if their standard deviation is over this many interquartile ranges.
#: It takes at least so many values to tell.
OUTLIERS = 2.0
MANY = 16
#: An output is mostly at a value if it takes that so often.
MOSTLY = 0.75
#: Trials without a seed are numbered from here down.
UNSEEDED = -(2**40)


@dataclass(eq=False)
class Design:
    """A point of the cube that may be recommended."""

    point: np.ndarray
    #: Its bytes in users' units.
    key: bytes
    #: Seeds from this one on have had no part in choosing it.
    fresh: int
    #: The search that has nominated it, if any, and after which of its rounds.
    source: object = None
    round: int = 0


class Replications(Archive):
    """An archive with a row for each trial, so that a point has a row for each of its seeds."""

    def __init__(self, space: Space, n_constraints: int, first_seed: int) -> None:
        super().__init__(space, n_constraints)
        self.next_seed = first_seed
        #: The seeds of the sample average.
        self.fixed: list[int] = []
        #: The rows of the first sample.
        self.sample: list[int] = []
        #: Whether every design of a finite space is compared.
        self.listed = False
        self.trials: dict[int, StoredTrial] = {}
        self.seeds = GrowingArray(dtype=int)
        #: The number of each point by its bytes in users' units, and that of each row's point.
        self.numbers: dict[bytes, int] = {}
        self.numbered = GrowingArray(dtype=int)
        self._used: set[int] = set()
        self._described: tuple[int, list[Output]] = 0, []

    def note(self, row: int, trials: Sequence[StoredTrial]) -> None:
        [trial] = trials
        number = self.numbers.setdefault(trial.x.tobytes(), len(self.numbers))
        self.trials[row] = trial
        # A trial from before noise was noticed has a seed of its own.
        self.seeds.extend([UNSEEDED - trial.id if trial.seed is None else trial.seed])
        self.numbered.extend([number])

    def adopt(self, trials: Sequence[StoredTrial], sign: float) -> None:
        """Add told trials that the runner did not ask for."""
        first = len(self)
        points = self.register(np.array([trial.x for trial in trials]))
        self.add(points, signed_outputs(trials, sign, self.n_constraints))
        for row, trial in enumerate(trials, first):
            self.note(row, [trial])
        self._used.update(self.seeds.all.tolist())

    def new_seeds(self, count: int) -> list[int]:
        """Return seeds that were never used. They fit a signed 32-bit integer."""
        seeds: list[int] = []
        while len(seeds) < count:
            if self.next_seed not in self._used:
                seeds.append(self.next_seed)
            self.next_seed += 1
        return seeds

    def design(self, point: np.ndarray, source: object = None, round: int = 0) -> Design:
        key = self.to_user(point[None]).tobytes()
        return Design(point, key, self.next_seed, source, round)

    def table(
        self, designs: Sequence[Design], chosen_too: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (design, seed, output), with NaN where there is no trial; and the seeds.

        Values that may have chosen the designs are left out: those from before noise was noticed
        and, unless `chosen_too`, those on the fixed seeds.
        """
        places = np.full(len(self.numbers) + 1, -1)
        places[[self.numbers.get(design.key, -1) for design in designs]] = range(len(designs))
        owners = places[self.numbered.all]
        chosen = np.isin(self.seeds.all, [] if chosen_too else self.fixed)
        if not self.listed:
            chosen |= self.seeds.all <= UNSEEDED
        rows = np.flatnonzero((owners >= 0) & ~chosen)
        seeds, columns = np.unique(self.seeds.all[rows], return_inverse=True)
        table = np.full((len(designs), len(seeds), 1 + self.n_constraints), np.nan)
        table[owners[rows], columns] = self.outputs[rows]
        return table, seeds

    @property
    def worked(self) -> np.ndarray:
        return np.asarray(self.outputs[:, 0] < np.inf)

    def described(self) -> list[Output]:
        """Return what the run has shown of each output."""
        if self._described[0] != len(self):
            worked = self.worked
            self._described = len(self), outputs_of(self.outputs[worked], self.numbered.all[worked])
        return self._described[1]

    @property
    def varies(self) -> np.ndarray:
        """(output,): whether it has taken two values at one point."""
        if not self.worked.any():
            return np.zeros(1 + self.n_constraints, dtype=bool)
        return np.array([output.events.varies for output in self.described()])

    @property
    def noisy_limits(self) -> bool:
        """Whether a constraint has shown noise, or has two values and so may be a rare event."""
        if not (self.n_constraints and self.worked.any()):
            return False
        return bool(self.varies[1:].any()) or any(
            one.floor > -np.inf for one in self.described()[1:]
        )

    @property
    def mostly_worst(self) -> bool:
        """Whether the objective is mostly at its worst value, as a revenue is at 0."""
        values = self.outputs[self.worked, 0]
        mostly = len(values) >= MANY and np.mean(values == values.max()) >= MOSTLY
        return bool(mostly and not self.noisy_limits)

    def outliers(self) -> float:
        """Return the largest standard deviation of one point's values that have rare outliers."""
        numbers = self.numbered.all[self.worked]
        values = self.outputs[self.worked, 0]
        largest = 0.0
        for number in np.flatnonzero(np.bincount(numbers) >= MANY):
            own = values[numbers == number]
            if own.std() > OUTLIERS * np.ptp(np.quantile(own, [0.25, 0.75])) and np.ptp(own):
                largest = max(largest, float(own.std()))
        return largest

    def step(self) -> float:
        """Return the least difference between values, if chance makes many of them equal."""
        values = self.outputs[self.worked, 0]
        distinct = np.unique(values)
        by_chance = self.varies[0] and len(distinct) <= 0.75 * len(values)
        return float(np.diff(distinct).min()) if by_chance else 0.0


class Scouting(Sample):
    """Evaluates uniform points under one new seed or, to meet rare gains, under one each."""

    archive: Replications

    def steps(self) -> Steps[None]:
        points = self.space.sample(self.boxes, self.rng)
        seeds = self.archive.new_seeds(len(points) if self.archive.mostly_worst else 1)
        yield self.ask(points, seeds=np.resize(seeds, len(points)).tolist())


class Replicate(Sequential):
    """Gives designs more replications, on the seeds of the first design, or else of most others."""

    origin = "replication"

    def __init__(
        self,
        archive: Replications,
        designs: Sequence[Design],
        counts: Iterable[int],
        pending: Iterable[StoredTrial],
    ) -> None:
        super().__init__(archive)
        table, seeds = archive.table(designs)
        had = ~np.isnan(table[..., 0])
        taken = {(trial.x.tobytes(), trial.seed) for trial in pending}
        order = np.argsort(-had.sum(axis=0) - len(had) * had[0], kind="stable")
        new: list[int] = []
        self.pairs = []
        for design, own, count in zip(designs, had, counts, strict=True):
            if count > 0:
                shared = seeds[order][~own[order] & (seeds[order] >= design.fresh)].tolist()
                free = [seed for seed in shared if (design.key, seed) not in taken][:count]
                new += archive.new_seeds(count - len(free) - len(new))
                free += new[: count - len(free)]
                self.pairs += [(k / count, seed, design.point) for k, seed in enumerate(free)]
        self.pairs.sort(key=lambda pair: pair[0])

    def steps(self) -> Steps[None]:
        if self.pairs:
            _, seeds, points = zip(*self.pairs, strict=True)
            yield self.ask(np.array(points), seeds=seeds)
