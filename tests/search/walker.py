"""A new kind of search, as a contributor would add it: a (1 + λ) evolution strategy."""

from bayes_lookahead.search.engine.searcher import Status
from bayes_lookahead.search.local.results import Kind
from bayes_lookahead.search.local.search import LocalSearch
from bayes_lookahead.search.policy.methods import Method


class RandomWalk(LocalSearch):
    """Takes normal steps from its best point, which grow after a gain and else shrink."""

    origin = method = "random walk"

    def steps(self):
        start = self.rng.choice(self.archive.uniform.all)
        self.set_out(int(start), Kind.DESCENT)
        length = 0.1
        while length > 1e-4:
            before = self.reached.value
            moves = self.rng.normal(0, length, (self.context.width, self.space.dimensions))
            yield self.ask(self.space.project(self.reached.point + moves))
            length *= 1.5 if self.reached.value < before else 0.8
            self.note_progress(before - self.reached.value, length)
        return Status.STOPPED


WALK = Method(RandomWalk.method, lambda pool, places: RandomWalk(pool.context))
