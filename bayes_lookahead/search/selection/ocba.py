"""Optimal computing budget allocation (OCBA; Chen, Lin, Yücesan and Chick, 2000).

It is equation (10) of Linz, Huang and Zabinsky (2015), read as docs/method.md says. Contenders run
along the last axis. One that does not exist has NaN for its standard deviation.
"""

import numpy as np


def shares(distance: np.ndarray, sd: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Return each contender's share of all samples, in proportion to its `weights`."""
    found = weights(distance, sd, best)
    found = np.where(found.sum(axis=-1, keepdims=True) > 0, found, ~np.isnan(sd))
    return np.asarray(found / found.sum(axis=-1, keepdims=True))


def weights(distance: np.ndarray, sd: np.ndarray, best: np.ndarray) -> np.ndarray:
    """Return the samples that would put each contender one standard error from the best.

        N_i = (s_i / δ_i)²  for i ≠ b        N_b = s_b √(Σ (N_i / s_i)²)

    Parameters
    ----------
    distance : (..., contender), δ_i: how far each lies from the best.
    sd : (..., contender), s_i: the standard deviation of one sample.
    best : (...), b.
    """
    is_best = np.arange(sd.shape[-1]) == best[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(is_best | ~(distance > 0), 0.0, sd / distance)
        ratio = np.minimum(np.nan_to_num(ratio), 1e50)
        best_sd = np.where(is_best, sd, 0.0).sum(axis=-1, keepdims=True)
        pull = np.where(ratio > 0, ratio * np.minimum(best_sd / distance, 1e50), 0.0)
    return np.where(is_best, np.sqrt((pull**2).sum(axis=-1, keepdims=True)), ratio**2)


def top_up(share: np.ndarray, counts: np.ndarray, total: float) -> np.ndarray:
    """Divide `total` new samples among the contenders whose `counts` are below their share."""
    below = share > 0
    extra = np.zeros(share.shape)
    for _ in range(share.shape[-1]):
        pot = total + np.where(below, counts, 0).sum(axis=-1, keepdims=True)
        part = np.where(below, share, 0.0)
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
