"""What all plots share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_lookahead.checks import printable

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#8A8A8A"
CYCLE = (BLUE, ORANGE, GREEN, RED, PINK, SKY)


def label(text: str, length: int = 28) -> str:
    """Users' text, shortened, and kept from being read as mathematics."""
    text = " ".join(printable(text).split())
    if len(text) > length:
        text = f"{text[: length // 2 - 1]}…{text[-length // 2 :]}"
    return text.replace("$", r"\$")


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.0, **options: Any
) -> tuple[Figure, np.ndarray]:
    figure, axes = plt.subplots(
        rows, columns, figsize=(8.5, height), layout="constrained", squeeze=False, **options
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
