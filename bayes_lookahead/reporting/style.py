"""What all plots share."""

import re
import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_lookahead.checks import printable

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8A8A8A"
CYCLE = (BLUE, ORANGE, GREEN, RED, PINK, SKY)


class Plot(Figure):
    """A figure that a notebook shows once, also when it is the value of a cell."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        plt.close(self)  # Or pyplot would show it again at the cell's end.
        return {}


def label(text: str, length: int = 28, lines: int = 3) -> str:
    """Return users' text in lines of this length, and kept from being read as mathematics."""
    text = " ".join(printable(text).split())
    if len(text) > length * lines:
        text = f"{text[: length * lines // 2 - 1]}…{text[-length * lines // 2 :]}"
    if lines > 1:  # A long name is broken after an underscore or a dot, where it has one.
        marked = re.sub(r"(?<=[_./])(?=[^\W\d])", "\0 ", text)
        text = textwrap.fill(marked, length + 2).replace("\0 ", "").replace("\0", "")
    return text.replace("$", r"\$")


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any
) -> tuple[Figure, np.ndarray]:
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(8.5, height),
        layout="constrained",
        squeeze=False,
        FigureClass=Plot,
        **options,
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes.ravel()


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color="#555555", transform=ax.transAxes)
    ax.set_axis_off()


def only_note(text: str) -> Figure:
    figure, [ax] = panels(height=0.6)
    note(ax, text)
    return figure
