"""Equations (10), (13) and (15) as docs/method.md reads them, written apart from the package."""

import numpy as np
from scipy import optimize, stats


class Split:
    """One entry of a saved run's `draws`."""

    def __init__(self, saved):
        self.alpha = saved["alpha"].transpose("interval", "draw").to_numpy()
        self.n = saved["n"].to_numpy()
        self.shape = saved["shape"].to_numpy()
        self.all_normal = (saved["route"] == "normal").all()
        size = self.alpha.shape[1]
        self.low, self.median, self.high = np.sort(self.alpha).T[np.arange(1, 4) * size // 4]
        wins = (self.alpha == self.alpha.min(axis=0)).sum(axis=1)
        self.best = min(range(len(wins)), key=lambda m: (-wins[m], self.median[m]))
        self.others = [m for m in range(len(wins)) if m != self.best]

    def overlaps(self, alpha):
        return np.array([np.mean(alpha[m] < alpha[self.best]) for m in self.others])

    def shares(self):
        if self.all_normal:
            sd = (self.high - self.low) / (2 * stats.norm.ppf(0.75)) * np.sqrt(self.n)
            distance = np.abs(self.median - self.median[self.best])[self.others]
        else:
            sd = np.ones(len(self.n))
            least = 0.5 / self.alpha.shape[1]
            distance = stats.norm.isf(np.clip(self.overlaps(self.alpha), least, 0.49))
        counts = np.zeros(len(sd))
        counts[self.others] = (sd[self.others] / distance) ** 2
        counts[self.best] = sd[self.best] * np.linalg.norm(counts / sd)
        return counts / counts.sum()

    def more(self, budget):
        """Return the new samples that bring those below their share of some total up to it."""
        shares = self.shares()

        def lacking(total):
            return np.maximum(shares * total - self.n, 0)

        most = 2 * (budget + self.n.sum())
        return lacking(optimize.brentq(lambda total: lacking(total).sum() - budget, 0, most))

    def allocate(self, budget):
        """Return `more` in whole numbers, by largest remainder. A tie goes to the first."""
        wanted = self.more(budget)
        counts = np.zeros(len(wanted), dtype=int)
        for _ in range(budget):
            counts[(wanted - counts).round(6).argmax()] += 1
        return counts

    def error(self, budget):
        if not budget:
            return self.overlaps(self.alpha).sum()
        n = np.maximum(self.n, 1)
        shrink = (n / (n + self.more(budget))) ** np.maximum(0.5, 1 / self.shape)
        median = self.median[:, None]
        return self.overlaps(median + (self.alpha - median) * shrink[:, None]).sum()


def apcs(strategy, own, later):
    if strategy == "apcs0":
        return 1 - own - sum(later)
    return max(0, 1 - own) * max(0, 1 - sum(later))
