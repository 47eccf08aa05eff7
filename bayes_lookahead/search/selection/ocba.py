"""Optimal computing budget allocation: equation (10) of the paper, as corrected in the docs.

Boxes run along the last axis. A box that does not exist has NaN for its spread.
"""

import numpy as np


def shares(distance: np.ndarray, spread: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Each box's share of all samples, from its distance to the best and its spread per sample.

    N_i is proportional to (s_i / delta_i)^2, and N_b = s_b * sqrt(sum((N_i / s_i)^2)).
    """
    exists = ~np.isnan(spread)
    is_best = np.arange(spread.shape[-1]) == best[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(is_best | ~(distance > 0), 0.0, spread / distance)
        ratio = np.minimum(np.nan_to_num(ratio), 1e50)
        best_spread = np.where(is_best, spread, 0.0).sum(axis=-1, keepdims=True)
        pull = np.where(ratio > 0, ratio * np.minimum(best_spread / distance, 1e50), 0.0)
    weights = np.where(is_best, np.sqrt((pull**2).sum(axis=-1, keepdims=True)), ratio**2)
    weights = np.where(weights.sum(axis=-1, keepdims=True) > 0, weights, exists)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def top_up(share: np.ndarray, counts: np.ndarray, total: float) -> np.ndarray:
    """Divide `total` new samples among the boxes that are below their share."""
    below = share > 0
    extra = np.zeros(share.shape)
    for _ in range(share.shape[-1]):
        pot = total + (counts * below).sum(axis=-1, keepdims=True)
        part = share * below
        extra = np.where(below, pot * part / part.sum(axis=-1, keepdims=True) - counts, 0.0)
        over = extra < -1e-9 * pot
        if not over.any():
            break
        below &= ~over
    return np.maximum(extra, 0.0)


def whole_numbers(extra: np.ndarray, total: int) -> np.ndarray:
    """Round by largest remainder, so that the counts add up to `total` exactly."""
    extra = extra.round(6)
    counts = np.floor(extra).astype(int)
    counts[np.argsort((counts - extra).round(6), kind="stable")[: total - counts.sum()]] += 1
    return counts
