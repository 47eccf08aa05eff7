"""What each action and each method has cost and won so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: Let the leading search go on; look for a lower minimum in its box; search a rival box; or sample
#: the whole domain for wells.
ACTIONS = ("deepen", "stay", "leave", "explore")
DEEPEN, STAY, LEAVE, EXPLORE = range(len(ACTIONS))
#: The local searches that the actions run.
METHODS = ("polish", "neighbourhood", "scan", "evolution", "descent", "well", "comb")
POLISH, NEIGHBOURHOOD, SCAN, EVOLUTION, DESCENT, WELL, COMB = range(len(METHODS))


class Account(NamedTuple):
    """By (action, method): evaluations, and the times that a lower minimum was found."""

    spent: np.ndarray = np.zeros((len(ACTIONS), len(METHODS)))
    wins: np.ndarray = np.zeros((len(ACTIONS), len(METHODS)))


class Effort(NamedTuple):
    """What has been tried. It says how likely more of the same is to find what is there."""

    #: For each action, the increments that it takes to find a lower minimum, as far as is known.
    spent: np.ndarray
    #: Whether the leading search can go on.
    unfinished: bool


def charged(account: Account, action: int, method: int, spent: int, won: bool) -> Account:
    entry = np.zeros(account.spent.shape)
    entry[action, method] = 1
    return Account(account.spent + spent * entry, account.wins + won * entry)


def effort_of(
    account: Account, increment: int, running: Sequence[int], unfinished: bool, learn: bool
) -> Effort:
    """The `running` actions are charged an increment each. Deepening never tires: it only ends."""
    spent = account.spent.sum(axis=1) / increment + np.bincount(running, minlength=len(ACTIONS))
    spent /= 1 + learn * account.wins.sum(axis=1)
    spent[DEEPEN] = 0
    return Effort(spent, unfinished)
