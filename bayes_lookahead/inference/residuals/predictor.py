"""The model's values over a posterior, by the points on which its surrogate rests.

Each entry is predicted as it is or by its logarithm, with the residuals' process or with one that
is fitted to the entries for which that does badly. Leaving out one point at a time chooses. So a
prediction far beyond the data, which the residuals say little about, has its own shape.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from bayes_lookahead.inference.residuals.emulator import Emulator
from bayes_lookahead.inference.residuals.evaluated import Evaluated
from bayes_lookahead.inference.residuals.jacobian import Jacobian

#: So many entries with a measurement are checked, and as many without.
WATCHED = 100
#: An entry needs a process of its own if it is off by this share of its spread, on average.
POOR = 0.01
#: That is fitted to at most so many entries, and on at least so many points for each axis.
WORST = 8
FEWEST = 2


class Scaled(NamedTuple):
    """Entries on one scale: their changes (row, entry), slopes (K, entry), and the way back."""

    changes: np.ndarray
    slopes: np.ndarray
    back: Callable[[np.ndarray], np.ndarray]


def watched(evaluated: Evaluated) -> np.ndarray:
    """Return the entries whose predictions are checked: evenly spread, or all if they are few."""
    [response] = evaluated.table([evaluated.best])
    measured = np.zeros(len(response), dtype=bool)
    measured[evaluated.misfit.used] = True
    kinds = np.flatnonzero(measured), np.flatnonzero(~measured)
    spread = [
        one[np.linspace(0, len(one) - 1, min(len(one), WATCHED)).astype(int)] for one in kinds
    ]
    return np.concatenate(spread)


class Predictor:
    """Predicts from the `rows` behind an `emulator`. The `likely` ones lie in the posterior."""

    def __init__(
        self,
        evaluated: Evaluated,
        jacobian: Jacobian,
        emulator: Emulator,
        rows: np.ndarray,
        likely: np.ndarray,
    ) -> None:
        self._evaluated = evaluated
        self._jacobian = jacobian
        self._rows = rows
        self._likely = likely
        #: Each process, and which of the rows it rests on.
        self._processes = [(emulator, np.ones(len(rows), dtype=bool))]
        if not evaluated.stochastic:
            self._fit_the_poor_entries(emulator)

    @property
    def emulators(self) -> list[Emulator]:
        return [emulator for emulator, _ in self._processes]

    def _table(self, rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
        responses = self._evaluated.responses
        return np.array([responses[row][entries] for row in rows])  # type: ignore[index]

    def _scaled(self, entries: np.ndarray, used: np.ndarray, log: bool) -> Scaled:
        """Return entries at some of the rows, as changes from the first."""
        misfit = self._evaluated.misfit
        table = self._table(np.r_[self._rows[used], self._rows[0], self._jacobian.rows], entries)
        sign = np.sign(table[0])
        table = np.log(table * sign) if log else misfit.linked(table)
        own, others = np.split(table, [np.count_nonzero(used)])
        slopes = self._jacobian.weights @ (others[1:] - others[0])

        def back(changes: np.ndarray) -> np.ndarray:
            values = own[0] + changes
            return sign * np.exp(values.clip(max=700)) if log else misfit.unlinked(values)

        return Scaled(own - own[0], np.where(np.isfinite(slopes), slopes, 0.0), back)

    def _ways(self) -> list[tuple[tuple[Emulator, np.ndarray], bool]]:
        return list(product(self._processes, [False, True][: 2 - self._evaluated.stochastic]))

    def _errors(self, entries: np.ndarray) -> np.ndarray:
        """Return (way, entry): the mean error at the likely points, each left out in turn."""
        truth = self._table(self._rows, entries)
        errors = []
        for (emulator, used), log in self._ways():
            changes, slopes, back = self._scaled(entries, used, log)
            guess = back(changes - emulator.left_out(changes, slopes))
            errors.append(np.abs(guess - truth[used])[self._likely[used]].mean(axis=0))
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    @np.errstate(all="ignore")
    def _fit_the_poor_entries(self, emulator: Emulator) -> None:
        """Add a process, on the likely rows that have every entry. Known points may lack some."""
        fewest = FEWEST * len(self._jacobian.values) + 1
        entries = watched(self._evaluated)
        there = np.isfinite(self._table(self._rows, entries)) & self._likely[:, None]
        entries = entries[there.sum(axis=0) >= fewest]
        used = there[:, there.sum(axis=0) >= fewest].all(axis=1) & self._likely
        if np.count_nonzero(used) < fewest:
            return
        errors = self._errors(entries)
        table = self._table(self._rows[used], entries)
        spreads = np.ptp(table, axis=0)
        shares = np.where(spreads > 0, errors.min(axis=0), 0) / (
            spreads + 1e-3 * np.median(spreads)
        )
        columns = []
        for k in [k for k in np.nan_to_num(shares).argsort()[-WORST:] if shares[k] > POOR]:
            log = (table[:, k] > 0).all() and not errors[0, k] < errors[1, k]
            changes, slopes, _ = self._scaled(entries[[k]], used, bool(log))
            columns.append(np.nan_to_num(np.vstack([changes, slopes]) / changes.std(), posinf=0))
        if columns:
            changes, slopes = np.split(np.hstack(columns), [np.count_nonzero(used)])
            data = emulator.training
            own = data._replace(
                offsets=data.offsets[used],
                changes=changes,
                slopes=slopes,
                counts=data.counts[used],
                distrust=np.zeros(len(changes)),
            )
            self._processes.append((Emulator(own), used))

    @np.errstate(all="ignore")
    def predict(self, offsets: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Return (point, entry). An entry keeps its sign, if it did so in every evaluation."""
        values = np.empty((len(offsets), len(entries)))
        chosen = self._errors(entries).argmin(axis=0)
        for number, ((emulator, used), log) in enumerate(self._ways()):
            if (mine := chosen == number).any():
                changes, slopes, back = self._scaled(entries[mine], used, log)
                weights = emulator.weights(changes, slopes)
                values[:, mine] = back(emulator.predict(offsets, (weights, slopes)))
        seen = self._table(np.flatnonzero(self._evaluated.worked), entries)
        low = np.where((seen < 0).any(axis=0), -np.inf, 0.0)
        return values.clip(low, np.where((seen > 0).any(axis=0), np.inf, 0.0))
