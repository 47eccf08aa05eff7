"""The rivals: the options that the best point does not have, each with its most promising design.

A design that is best under one option is often poor under another. So an option is judged by what
the model predicts once the other parameters suit it, and is searched against its own best value.
"""

import numpy as np

from bayes_lookahead.inference.domain.model import Posterior
from bayes_lookahead.inference.domain.options import OptionForecast, Prospects
from bayes_lookahead.inference.domain.scales import Warp
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.surrogate import acquisition


class Rivals:
    """Keeps a design for each of `space.options`, and improves one at each update."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.space = archive.space
        self.designs = np.empty((0, self.space.dimensions))
        self.forecast: OptionForecast | None = None
        #: For each option, the updates since its design was last improved.
        self._waited = np.zeros(len(self.space.options[0]))
        #: For each option, the archive's rows that are due to hold the attempts to improve it.
        self.attempts: list[list[int]] = [[] for _ in self._waited]

    def update(self, posterior: Posterior, pending: np.ndarray) -> Prospects:
        """Return each option's prospects under this model."""
        archive = self.archive
        space = self.space
        every = np.arange(len(self._waited))
        switched = space.project(space.switched(archive.best_point, every))
        found = [switched, self._best_seen(switched), *[self.designs] * bool(len(self.designs))]
        self._keep_lowest(posterior, np.array(found))
        points = np.vstack([archive.points.all, pending])
        self._waited += 1
        if (rivals := space.rival_options(archive.best_point)).any():
            k = int((self._waited * rivals).argmax())
            self._waited[k] = 0
            climbed = self.designs.copy()
            climbed[k] = acquisition.predicted_optimum(posterior, space, climbed[k])
            self._keep_lowest(posterior, np.array([self.designs, climbed]))
        assert self.forecast
        return self.forecast.prospects(space, points, archive.best_point, archive.best)

    def _best_seen(self, otherwise: np.ndarray) -> np.ndarray:
        """Return the best feasible point under each option, where there is one."""
        points = self.archive.points.all
        values = self._values()
        return np.where(values.min(axis=0)[:, None] < np.inf, points[values.argmin(0)], otherwise)

    def _values(self) -> np.ndarray:
        """Return (row, option): the values, with +inf where a point lacks the option."""
        archive = self.archive
        has = self.space.has_options(archive.points.all)
        return np.where(has, archive.values.all[:, None], np.inf)

    def _keep_lowest(self, posterior: Posterior, found: np.ndarray) -> None:
        """Keep for each option the lowest of those `found` (set, option, axis).

        What a design is predicted to exceed its limits by is added to its value.
        """
        points = np.vstack(list(found))
        room, _ = posterior.predict(points)
        levels = posterior.level[0] + posterior.mean - room[0] - room[1:].clip(max=0).sum(axis=0)
        levels[~self.space.allows(self.space.to_user(points))] = np.inf
        levels = levels.reshape(found.shape[:2])
        self.designs = found[levels.argmin(axis=0), np.arange(found.shape[1])]
        least = levels.min(axis=0)
        self.forecast = OptionForecast(posterior.warp, least, self._progress(posterior.warp, least))

    def _progress(self, warp: Warp, levels: np.ndarray) -> np.ndarray:
        """Return how far each option's level lies below its best value before its last attempts.

        Those are at least two, and one for each ordered axis, which it takes to see a slope.
        """
        count = max(int(np.count_nonzero(~self.space.unordered)), 2)
        progress = np.full(len(levels), np.inf)
        for k, values in enumerate(self._values().T):
            rows = [row for row in self.attempts[k] if row < len(values)]
            earlier = values[: rows[-count]].min() if len(rows) >= count else np.inf
            if earlier < warp.low + warp.width:
                before, now = warp(np.array([earlier, values.min()]))
                progress[k] = before - min(now, levels[k])
        return progress

    def against_its_own(self, posterior: Posterior, k: int, width: float) -> Posterior:
        """Return the model in which option k has only its own best value to beat."""
        assert self.forecast
        level = self.forecast.levels[k] + width
        warp = posterior.warp
        if (own := self._values()[:, k].min()) < warp.low + warp.width:
            level = min(level, warp(np.array([own])).item())
        return posterior._replace(level=np.vstack([[level - posterior.mean], posterior.level[1:]]))
