"""The search of a deterministic function, as one searcher of a noisy run."""

import numpy as np

from bayes_lookahead.search.base import Search
from bayes_lookahead.search.engine.archive import OPEN
from bayes_lookahead.search.engine.searcher import Sequential, Steps
from bayes_lookahead.search.engine.trials import StoredTrial
from bayes_lookahead.search.noise.replications import Replications


class SampleAverage(Sequential):
    """Runs the ordinary `search` on the mean over fixed seeds: a sample average approximation.

    That plans for a `budget` of points, and pauses when it has had `until` of them. What it asks
    for is passed on, to become the run's trials.
    """

    def __init__(
        self,
        archive: Replications,
        search: Search,
        budget: int,
        until: int,
        origin: str = "sample average",
    ) -> None:
        super().__init__(archive)
        self.replications = archive
        self.search = search
        self.budget = budget
        self.until = until
        self.origin = origin

    def steps(self) -> Steps[None]:
        wanted = self.search.runner.trials
        passed_on: dict[StoredTrial, int] = {}
        while True:
            self.search.step(self.budget, self.until)
            if not wanted.open:
                return
            new = [trial for trial in wanted.open.values() if trial not in passed_on]
            passed_on |= {trial: number for number, trial in enumerate(new, len(self.rows))}
            x = np.reshape([trial.x for trial in new], (-1, len(self.space.names)))
            seeds = [trial.seed for trial in new]
            yield self.ask(self.archive.register(x), seeds=seeds, stragglers=len(passed_on) - 1)
            for trial, number in list(passed_on.items()):
                if (row := self.rows[number]) != OPEN:
                    wanted.tell(trial, self.replications.trials[row].told)
                    del passed_on[trial]
