"""Searchers that take no notice of values."""

import numpy as np

from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.searcher import Sequential, Steps


class Sample(Sequential):
    """Evaluates `count` uniform points of the whole domain."""

    def __init__(
        self, archive: Archive, count: int, rng: np.random.Generator, origin: str = "uniform"
    ) -> None:
        super().__init__(archive)
        self.boxes = np.tile(self.space.whole_domain(), (count, 1))
        self.rng = rng
        self.origin = origin

    def steps(self) -> Steps[None]:
        yield self.ask_uniform(self.boxes, self.rng, self.origin)


class PlateauSample(Sample):
    """Tries uniform points and then corners of the domain, while all values are equal or failed.

    A region that linear limits cut off may be tiny, but it usually keeps a corner.
    """

    def steps(self) -> Steps[None]:
        yield from super().steps()
        if self.archive.flat:
            yield self.ask(self.rng.integers(2, size=self.boxes.shape).astype(float), "corner")


class FirstSample(Sample):
    """Takes the paper's step 1: evaluates the user's `starts`, and a uniform sample.

    A finite space that the `budget` covers is evaluated whole.
    """

    def __init__(
        self,
        archive: Archive,
        count: int,
        rng: np.random.Generator,
        starts: np.ndarray,
        budget: int,
    ) -> None:
        super().__init__(archive, max(count - len(archive.uniform.all), 0), rng, "initial")
        self.starts = starts
        self.whole = self.space.size <= budget + archive.n_known

    def steps(self) -> Steps[None]:
        yield self.ask(self.starts, "x0")
        if self.whole:
            points = self.rng.permutation(self.space.lattice)
            yield self.ask(points, boxes=np.tile(self.space.whole_domain(), (len(points), 1)))
        elif len(self.boxes):
            yield from super().steps()


class Listed(Sequential):
    """Evaluates points that have been chosen for it."""

    def __init__(self, archive: Archive, points: np.ndarray, origin: str) -> None:
        super().__init__(archive)
        self.points = points
        self.origin = origin

    def steps(self) -> Steps[None]:
        yield self.ask(self.points)
