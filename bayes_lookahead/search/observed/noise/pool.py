"""The designs and the descents of a noisy run, and the turns that add to them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_lookahead.inference.means.pairing import paired_noise
from bayes_lookahead.search.engine.archive import Archive
from bayes_lookahead.search.engine.runner import Turn
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.observed.exact import ExactSearch
from bayes_lookahead.search.observed.noise.beliefs import Beliefs, believe
from bayes_lookahead.search.observed.noise.descent import PURE, Descent, Rounds, Terms
from bayes_lookahead.search.observed.noise.replications import Design, Replicate, Replications

#: Common seeds cancel the noise if what they leave is below this many objective scales. Below the
#: second, they leave little enough for the ordinary search.
CANCELLED = 1e-6
SMALL = 0.01
#: The first replications of a design.
FIRST = 3
#: The draws for a decision.
QUICK = 512


class Pool:
    """All that the rules, the race and the claims of a noisy run share."""

    def __init__(
        self,
        archive: Replications,
        settings: Settings,
        ordinary: ExactSearch,
        rng: np.random.Generator,
    ) -> None:
        self.archive = archive
        self.runner = ordinary.runner
        self.settings = settings
        self.rng = rng
        #: The search of the sample average, and whether noise has ruled it out.
        self.ordinary = ordinary
        self.too_noisy = False
        self.descents: list[Descent] = []
        #: The designs that no round of a descent has nominated, and the last one recommended.
        self.given: list[Design] = []
        self.recommended: Design | None = None
        self._beliefs: tuple[object, Beliefs | None] = None, None

    @property
    def live(self) -> list[Descent]:
        return [descent for descent in self.descents if not descent.joined]

    @property
    def designs(self) -> list[Design]:
        """The designs under comparison. Of two at one point, one that is `given` stands."""
        nominees = [design for descent in self.live for design in descent.nominees]
        every = [*self.given, *filter(None, [self.recommended]), *nominees, *self.given]
        return list({design.key: design for design in every}.values())

    @property
    def compared(self) -> list[Design]:
        """The `designs` and the descents' former nominees, among which luck may have chosen.

        Under constraints this is empty, since nominees then differ by their margins.
        """
        if self.archive.n_constraints:
            return []
        return [*self.designs, *(design for descent in self.live for design in descent.former)]

    def current(self) -> Beliefs | None:
        """Return the draws for a decision, which are made once for each state of the run."""
        state = len(self.archive), len(self.given)
        if self._beliefs[0] != state:
            self._beliefs = state, believe(self.archive, self.designs, QUICK, self.rng)
            if found := self._beliefs[1]:
                self.recommended = found.design
        return self._beliefs[1]

    def noise(self, found: Beliefs) -> float:
        """Return the standard deviation of the noise that common seeds leave.

        Nothing shows that rare outliers strike all designs alike, so all of their variance counts.
        """
        return max(paired_noise(found.values), self.archive.step(), self.archive.outliers())

    def is_ordinary(self, found: Beliefs, most: float = SMALL) -> bool:
        """Return whether the noise that seeds leave is at `most` so many objective scales."""
        if self.too_noisy or self.archive.noisy_limits or self.ordinary.archive.best == np.inf:
            return False
        return self.noise(found) <= most * found.unit

    def on_a_plateau(self, found: Beliefs) -> bool:
        """Return whether most values are the worst, and the recommended design is no better."""
        archive = self.archive
        return archive.mostly_worst and not found.has_gained(
            archive.described()[0].events.highs.max()
        )

    def nominate(
        self, points: Iterable[np.ndarray], source: object = None, round: int = 0
    ) -> list[Design]:
        """Return the designs at these points, which join those `given` if they are new."""
        known = {design.key: design for design in self.given}
        designs = (self.archive.design(point, source, round) for point in points)
        every = {design.key: design for design in designs}
        self.given += [design for key, design in every.items() if key not in known]
        return [known.get(key, design) for key, design in every.items()]

    def nominate_ordinary(self, count: int) -> list[Design]:
        """Return the ordinary search's best points as designs, in place of its earlier ones."""
        search = self.ordinary
        self.given = [design for design in self.given if design.source is not search]
        return self.nominate(self.best_points(search.archive, count), search, search.archive.spent)

    def best_points(self, archive: Archive, count: int) -> np.ndarray:
        """Return the best points of an archive, by their single values."""
        merits = archive.merit(archive.outputs)
        rows = merits.argsort(kind="stable")[:count]
        points = archive.points.all[rows[merits[rows] < np.inf]]
        return self.archive.register(archive.to_user(points))

    def replicate(self, designs: Sequence[Design], counts: Iterable[int]) -> Turn:
        pending = self.runner.trials.open.values()
        return Turn(Replicate(self.archive, designs, counts, pending))

    def up_to(self, designs: Sequence[Design], count: int) -> Turn:
        """Return the turn that gives each design `count` replications in all."""
        had = ~np.isnan(self.archive.table(designs)[0][..., 0])
        return self.replicate(designs, count - had.sum(axis=1))

    def side_by_side(self, counts: Mapping[Design, int]) -> Turn:
        """Return the turn that replicates designs on the same new seeds."""
        fresh = self.archive.next_seed
        twins = {one.key: (replace(one, fresh=fresh), count) for one, count in counts.items()}
        return self.replicate(*zip(*twins.values(), strict=True))

    def start_descent(self, start: np.ndarray, found: Beliefs, width: float) -> Descent:
        noises = np.ma.masked_invalid(found.table[found.best]).std(axis=0).filled(0)
        if (noise := self.noise(found)) < np.inf:
            noises[0] = noise
        self.descents.append(Descent(self.archive, start, noises, width))
        return self.descents[-1]

    def advance(
        self, descent: Descent, allowance: int, most: int, replications: int
    ) -> Turn | None:
        """Return a turn of a descent, unless it has no allowance, has ended or is under way."""
        running = (turn.searcher for turn in self.runner.turns)
        under_way = any(isinstance(one, Rounds) and one.descent is descent for one in running)
        if most <= 0 or descent.joined or under_way:
            return None
        if (found := self.current()) and (noise := self.noise(found)) < np.inf:
            descent.pure_noise = max(descent.pure_noise, PURE * noise)
        others = [one for one in self.live if one.spent > descent.spent]
        terms = Terms(
            min(allowance, most), most, self.settings.replications, self.runner.width, replications
        )
        return Turn(Rounds(descent, others, terms, self.rng))
