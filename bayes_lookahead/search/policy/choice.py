"""The paper's steps 3 and 4 for searches: stay, leave or explore by APCS, and where by OCBA."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayes_lookahead.search.boxes.posterior import ANYWHERE, HERE, NEAR, Belief
from bayes_lookahead.search.policy import ocba
from bayes_lookahead.search.policy.effort import DEEPEN, EXPLORE, LEAVE, STAY, Effort
from bayes_lookahead.space import Space

#: Draws for each decision. They are stratified, so that shares of a few percent are steady.
DECISION_DRAWS = 256
#: One decision plans at most this many searches.
PLANNED = 12
#: What each action is charged in advance, in increments.
ADVANCE = np.array([1.0, 2.0, 1.0, 1.0])


class Choice(NamedTuple):
    action: int
    #: The APCS after one more increment of each action.
    apcs: np.ndarray
    #: The boxes for the action's next searches, in order, and a point in each.
    cells: np.ndarray
    points: np.ndarray
    #: The share of the draws in which the selected box is least.
    probability: float


def lookahead(belief: Belief, inside: np.ndarray, effort: Effort, strategy: str) -> np.ndarray:
    """The APCS of each action: one less the chance of a lower minimum that it leaves unfound.

    A selection is correct here if the best point is the minimum's, so that a lower minimum in the
    selected box is an error too. After n increments in vain, the next finds what is there with
    probability 1 / (n + advance).
    """
    here, near, far = (belief.where == kind for kind in (HERE, NEAR, ANYWHERE))
    lower = np.array(
        [
            effort.unfinished * (2 * belief.drop >= belief.gap),
            near & inside,
            ~here & ~inside,
            far,
        ]
    ).mean(axis=1)
    found = lower / (effort.spent + ADVANCE)
    errors = np.array([lower[DEEPEN], np.mean(~here)])
    left = np.maximum(errors - np.column_stack([found * [1, 0, 0, 0], found * [0, 1, 1, 1]]), 0)
    return np.asarray((1 - left).prod(axis=1) if strategy == "apcs1" else 1 - left.sum(axis=1))


def allocate(cells: np.ndarray, size: int, begun: Sequence[np.ndarray]) -> list[int]:
    """The rivals that OCBA gives the next searches to, from the cell of each draw that one wins.

    As in the published method, a rival's distance is that at which two normal laws would overlap
    as often. Each rival is returned as the first of its draws, the most undersampled first.
    """
    keys = [cell.tobytes() for cell in cells]
    first = {key: i for i, key in reversed(list(enumerate(keys)))}
    wins, searches = Counter(keys), Counter(cell.tobytes() for cell in begun)
    overlap = np.array([wins[key] for key in first]) / size
    distance = np.r_[0.0, -ndtri(np.minimum(overlap, 0.49))]
    shares = ocba.shares(distance, np.ones(len(distance)), np.array(0))[1:]
    counts = np.array([searches[key] for key in first])
    shortfall = shares / shares.sum() * (counts.sum() + 1) - counts
    return np.array(list(first.values()))[np.argsort(-shortfall, kind="stable")].tolist()


def choose(
    belief: Belief, selected: np.ndarray, effort: Effort, begun: Sequence[np.ndarray], strategy: str
) -> Choice:
    """`begun` holds the cells that independent searches have set out from."""
    inside = (belief.cell == selected).all(axis=1)
    scores = lookahead(belief, inside, effort, strategy)
    action = int(scores.argmax()) if np.ptp(scores) else EXPLORE
    draws = np.flatnonzero((belief.where != HERE) & (inside == (action != LEAVE)))
    if action == LEAVE:
        draws = draws[allocate(belief.cell[draws], len(inside), begun)]
    draws = draws[:PLANNED] if len(draws) else np.zeros(1, dtype=int)
    return Choice(action, scores, belief.cell[draws], belief.point[draws], float(inside.mean()))


def rest_of(choice: Choice) -> Choice | None:
    """The same choice once its first search is made, or None if that was its last."""
    if len(choice.cells) == 1 or choice.action == DEEPEN:
        return None
    return choice._replace(cells=choice.cells[1:], points=choice.points[1:])


def in_turn(effort: Effort) -> int:
    """`strategy="equal"`: finish the leading search, and share the rest equally, without draws."""
    return DEEPEN if effort.unfinished else STAY + int(effort.spent[STAY:].argmin())


def unweighed(action: int, space: Space, rng: np.random.Generator) -> Choice:
    """An action taken without draws, anywhere in the domain."""
    unknown = np.full(len(ADVANCE), np.nan)
    return Choice(action, unknown, space.root()[None], rng.random((1, space.dimensions)), np.nan)
