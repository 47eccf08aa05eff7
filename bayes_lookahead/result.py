"""What a run returns."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_lookahead import checks
from bayes_lookahead.answer import Answer
from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.reporting import text
from bayes_lookahead.storage.files import PathLike, load_tree, save_tree, write_whole


class Result(Answer):
    """The outcome of a run, in the user's names, units and sign.

    Attributes
    ----------
    x, fun : (D,) ndarray, float
        The best point and its value. In a noisy run, the winner and its estimated mean.
    params : dict
        `x` by name.
    constr, maxcv : (n_constraints,) ndarray, float
        The simulation's constraint values at `x`, and the largest violation: 0 if it is feasible.
        In a noisy run they are means over the final replications.
    constr_error, p_feasible : (n_constraints,) ndarray, float
        The standard errors of those means, and the probability that `x` is feasible.
    nfev, nfail : int
        Evaluations made, and how many of them failed.
    success, message : bool, str
        Whether the run came to its end with a best point, and why it ended.
    box : (D, 2) ndarray
        The selected cell of the grid.
    p_correct : float
        The probability that `box` holds a global optimum.
    p_interval : xarray.DataArray
        The same for each interval of each free parameter.
    luckiest : float
        The best single value. It differs from `fun` only in a noisy run.
    residuals, parameters, correlation, notes
        Of `least_squares` only: how the model misses the data, and how well those fix it.
    outputs : dict
        What a problem file's `[outputs]` read at `x`.
    tree : xarray.DataTree
        Settings, evaluations, draws and every decision.
    """

    def to_csv(self, path: PathLike) -> Path:
        """Write `to_dataframe()`. Text that a spreadsheet would run gets a leading '."""
        table = self.to_dataframe()
        for name in (self._space.names[i] for i in self._space.choices):
            table[name] = pd.Series(
                ["None" if v is None else v for v in table[name]], table.index, object
            )
        return write_whole(path, text.csv_text(table).encode())

    def save(self, path: PathLike) -> Path:
        """Write the whole result as netCDF, for `load`."""
        return save_tree(self.tree, path)

    def diagnose(self, boxes: Any = None) -> xr.DataTree:
        """Refit boxes under NUTS, for ArviZ, and give each a verdict.

        A default run's tree also has `searches`: the same for the multistart model.

        Parameters
        ----------
        boxes : sequence, optional
            Each box maps parameter names to interval numbers, such as `{"rate": 0}`; `{}` is the
            whole domain. Their uniform values are fitted. By default, the run's own fits.
        """
        from bayes_lookahead.reporting.checkup import diagnose

        return diagnose(Reading.of(self), boxes)

    def report(
        self,
        path: PathLike = "report.html",
        *,
        diagnostics: bool = True,
        tolerance: float | None = None,
    ) -> Path:
        """Write one self-contained page. The diagnostics compile the PyMC model on first use.

        `tolerance` is the change of the value that matters to you. It decides which other optima
        count as nearly as good, and how far each parameter can move.
        """
        from bayes_lookahead.reporting.page import render

        if tolerance is not None and not checks.finite("tolerance", tolerance, low=0):
            raise ValueError("The report's tolerance must be above 0.")
        return write_whole(path, render(Reading.of(self), diagnostics, tolerance).encode())

    def __repr__(self) -> str:
        return text.plain(Reading.of(self))

    def _repr_html_(self) -> str:
        return text.html(Reading.of(self))


def load(path: PathLike) -> Result:
    """Open a file written by `Result.save`. A foreign or damaged one raises ValueError."""
    tree = load_tree(path)
    try:
        return Result(tree)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: its settings cannot be read ({error!r}).") from error
