"""How often searches repeat each other: the counting part of the multistart model.

A search from a uniform point ends at the global minimum with probability θ, the share of its basin.
One that is worth w of those does so with probability 1 - (1 - θ)^w. Otherwise it ends at one of S
other minima, whose shares are symmetric Dirichlet with concentration a. There are two landscapes:

- a funnel, where θ has a Beta prior of its own (Snyman and Fatti, 1987);
- unrelated basins, where the global one is a basin like the others, so that θ is Beta(a, S·a)
  (Boender and Rinnooy Kan, 1987, who take a = 1).

S, a and θ lie on grids, so the posterior is a finite table.
"""

from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainc, expit, gammaln

#: The grids of S and a.
OTHERS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 64, 128, 256, 1e3, 1e4, 1e7])
CONCENTRATIONS = np.array([0.1, 0.3, 1.0, 3.0])
_LOGITS = np.linspace(-14, 8, 41)
#: The nodes of θ, of which the last stands for a single basin, and the edges between the others.
SHARES = np.r_[expit(_LOGITS), 1 - 1e-12]
EDGES = np.r_[0, expit((_LOGITS[1:] + _LOGITS[:-1]) / 2), 1]
#: The standard deviation of log(S) among unrelated basins.
COUNT_SIGMA = 0.8
#: The log of a probability that counts as none.
NEVER = -600.0


class Start(IntEnum):
    """How a search set out, which decides what it is worth."""

    UNIFORM = 0
    SELECTED = 1
    EVOLUTION = 2
    SCAN = 3


class Prior(NamedTuple):
    """The prior of the basins' number and sizes, on the grids."""

    #: (..., landscape, S, a): probabilities, with the funnel first.
    weights: np.ndarray
    #: (..., θ): the law of θ in a funnel with other minima.
    funnel: np.ndarray
    #: (landscape, start): what a search is worth in uniform starts.
    worth: np.ndarray


@cache
def unrelated_shares() -> np.ndarray:
    """Return (S, a, θ): the law of θ among unrelated basins. With S = 0 it is 1."""
    a = CONCENTRATIONS[:, None]
    table = np.zeros((len(OTHERS), len(CONCENTRATIONS), len(SHARES)))
    table[0, :, -1] = 1
    table[1:, :, :-1] = np.diff(betainc(a, OTHERS[1:, None, None] * a, EDGES))
    return table


def prior(
    single: Any, unrelated: Any, count: float, mean: Any, weight: float, worth: np.ndarray
) -> Prior:
    """Tabulate the prior. In a funnel P(S >= s) falls as 1 / log(s + 2). All values of a are alike.

    Parameters
    ----------
    single : (...), the probability of S = 0.
    unrelated : (...), otherwise the probability of unrelated basins.
    count : the median of their S, which is log-normal.
    mean, weight : (...) the mean of θ in a funnel, and the sample size of its Beta prior.
    """
    single, unrelated, mean = (np.asarray(v)[..., None] for v in (single, unrelated, mean))
    logs = np.log(OTHERS[1:])
    many = np.r_[0, -np.diff(np.log(3) / np.log(OTHERS[1:] + 2), append=0.0)]
    few = np.r_[0, np.exp(-(((logs - np.log(count)) / COUNT_SIGMA) ** 2) / 2) * np.gradient(logs)]
    funnel = np.where(OTHERS == 0, single, 0.0) + (1 - single) * (1 - unrelated) * many
    weights = np.stack([funnel, (1 - single) * unrelated * few / few.sum()], axis=-2)
    below = betainc(mean * weight, (1 - mean) * weight, np.r_[EDGES, 1])
    each = np.full(len(CONCENTRATIONS), 1 / len(CONCENTRATIONS))
    return Prior(weights[..., None] * each, np.diff(below), worth)


def log_partition(counts: np.ndarray) -> np.ndarray:
    """Return (S, a): the log probability that searches fall on other minima in these groups.

    With w groups and n searches it is S! / (S - w)! · Γ(Sa) / Γ(Sa + n) · Π Γ(a + count) / Γ(a).
    """
    a = CONCENTRATIONS
    s = np.maximum(OTHERS, max(len(counts), 1))[:, None]
    w = len(counts)
    groups = (gammaln(a + counts[:, None]) - gammaln(a)).sum(axis=0)
    total = gammaln(s + 1) - gammaln(s - w + 1) + gammaln(s * a) - gammaln(s * a + counts.sum())
    return np.where(OTHERS[:, None] >= w, total + groups, -np.inf)


def log_joint(groups: np.ndarray, hits: np.ndarray, misses: np.ndarray, prior: Prior) -> np.ndarray:
    """Return (..., landscape, S, a): the log joint probability with the counts, summed over θ.

    Parameters
    ----------
    groups : (..., S, a), the `log_partition` of the searches that missed the global minimum.
    hits, misses : (..., start), the searches that ended there, and those that did not.
    """
    missing = prior.worth[..., None] * np.log1p(-SHARES)
    hitting = np.log(-np.expm1(missing))
    reach = np.tensordot(hits, hitting, (-1, 1)) + np.tensordot(misses, missing, (-1, 1))
    top = reach.max(axis=-1, keepdims=True)
    funnel, unrelated = np.moveaxis(np.exp(np.maximum(reach - top, NEVER)), -2, 0)
    funnel = np.where(OTHERS > 0, (funnel * prior.funnel).sum(-1, keepdims=True), funnel[..., -1:])
    both = np.broadcast_arrays(funnel[..., None], np.inner(unrelated, unrelated_shares()))
    table = np.maximum(np.stack(both, axis=-3) * prior.weights, 1e-300)
    return np.asarray(np.log(table) + top[..., None] + groups[..., None, :, :])


def _total(table: np.ndarray) -> np.ndarray:
    top = table.max(axis=(-2, -1), keepdims=True)
    return np.asarray(np.log(np.exp(table - top).sum(axis=(-2, -1))) + top[..., 0, 0])


def log_states(groups: np.ndarray, hits: np.ndarray, misses: np.ndarray, prior: Prior) -> Any:
    """Return (..., landscape, lower): the log joint probability of the counts with each state.

    The lowest minimum found is the global one, or there is a `lower`. `groups` (2, ..., S, a) has
    the `log_partition` for both cases.
    """
    both = log_joint(groups, np.array([hits, 0 * hits]), np.array([misses, hits + misses]), prior)
    return np.moveaxis(_total(both), 0, -1)


def on_a_plateau(flat: float) -> np.ndarray:
    """Return `log_states` where searches show nothing: all is `flat`, or it hides a well."""
    return np.array([[np.log(flat), NEVER], [NEVER, np.log1p(-flat)]])


def next_search(counts: np.ndarray, missed: np.ndarray, prior: Prior) -> tuple[Any, Any]:
    """Predict one more search, given that all so far have `missed` the global minimum.

    Returns for each landscape the chance that a descent from a selected start ends there, and the
    chance that it otherwise ends at a new minimum.
    """
    misses = np.array([missed, missed + np.eye(len(Start))[Start.SELECTED]])
    tables = log_joint(log_partition(counts), 0 * misses, misses, prior)
    totals = _total(tables)
    s = OTHERS[:, None]
    a = CONCENTRATIONS
    new = np.maximum(s - len(counts), 0) * a / (s * a + counts.sum())
    p_new = (np.exp(tables[0] - totals[0, :, None, None]) * new).sum(axis=(1, 2))
    return 1 - np.exp(totals[1] - totals[0]), p_new
