"""Draw the README's pictures: how a run works, and the first screen of the example's report."""

import contextlib
import runpy
import shutil
import tempfile
from itertools import count
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import bayes_lookahead as bl
from bayes_lookahead.reporting.style import BLUE, GREY, ORANGE, panels
from benchmarks.pages import FIGURES

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "beam.py"
LOW, HIGH, BUDGET = -4.5, 4.5, 200
#: The depth and the centre of each well.
WELLS = (3.0, (2.9, -2.6)), (2.7, (-2.7, 2.8)), (2.2, (-0.2, -0.1))


def wells(x):
    return 3 - sum(
        depth * np.exp(-np.linalg.norm(x - np.array(at), axis=-1) / 1.3) for depth, at in WELLS
    )


def under_way(r):
    """The draws of the boxes whose searches have begun, and may have far to go."""
    minima, low = r.draws["block_minima"], r.draws["threshold"].quantile(0.2, "draw")
    far = minima.min("block") - low > (minima.max("block") - minima.min("block")) / 5
    return r.draws.isel(box=(minima.count("block") >= 4) & far & (r.draws["search"] == "under way"))


def looks(seed):
    """Yield a run's result after every few evaluations of its second half."""
    optimizer = bl.Optimizer([(LOW, HIGH)] * 2, BUDGET, rng=seed)
    for told in range(BUDGET):
        [trial] = optimizer.ask(1)
        optimizer.tell(trial, wells(trial.x))
        if told > BUDGET / 2 and told % 6 == 0:
            yield optimizer.result()


def shows_every_step(r):
    raced = ((r.tree["decisions"]["share"] > 0.1).sum("contender") > 1).any()
    return raced and under_way(r).sizes["box"] and r.fun < 0.1


def domain(ax, r):
    axis = np.linspace(LOW, HIGH, 200)
    ax.contour(axis, axis, wells(np.dstack(np.meshgrid(axis, axis))), 8, colors="0.85", zorder=0)
    for edge in np.linspace(LOW, HIGH, 4)[1:-1]:
        ax.axvline(edge, color=GREY, lw=0.8)
        ax.axhline(edge, color=GREY, lw=0.8)
    table = r.to_dataframe()
    searched = ~table.origin.isin(["initial", "lookahead", "uniform"])
    ax.plot(table.x0[~searched], table.x1[~searched], ".", color=GREY)
    ax.plot(table.x0[searched], table.x1[searched], ".", color=BLUE)
    ax.fill_between(r.box[0], *r.box[1], color=ORANGE, alpha=0.15, lw=0)
    ax.set(title="1. Searches sample boxes", xticks=[], yticks=[])
    ax.set(xlim=(LOW, HIGH), ylim=(LOW, HIGH), xlabel="first parameter", ylabel="second parameter")


def weibull(ax, r):
    box = under_way(r).isel(box=0)
    minima = box["block_minima"].dropna("block").values
    low = float(box["threshold"].quantile(0.1))
    ax.plot(np.arange(1, len(minima) + 1), minima, "o-", color=BLUE)
    kept = box["threshold"].values[box["threshold"].values > low][:150]
    ax.plot(np.linspace(1, 3, len(kept)) + len(minima), kept, ".", color=ORANGE, ms=4)
    ax.set_xticks(
        [(len(minima) + 1) / 2, len(minima) + 2], ["values so far", "draws of\nthe minimum"]
    )
    ax.set(title="2. A Weibull fits each box", ylabel="value")


def shares(ax, r):
    """The decision at which most contenders got a share."""
    decisions = r.tree["decisions"].to_dataset()
    made = decisions.isel(decision=(decisions["share"] > 0.1).sum("contender").argmax("decision"))
    made = made.isel(contender=made["share"].notnull())
    names = [f"search {k + 1:.0f}" if k >= 0 else "a new\nsearch" for k in made["search"].values]
    ax.bar(names, made["share"], color=BLUE)
    ax.set(title="3. OCBA shares the budget", ylabel="share of the next evaluations")


def claims(ax, r):
    alpha = r.draws["alpha"]
    chances = (alpha == alpha.min("box")).mean("draw").values
    names = ["selected", "next\nlikeliest", "all the\nrest"]
    ax.bar(names, [*chances[:2], 1 - chances[:2].sum()], color=[ORANGE, GREY, GREY])
    ax.set(title="4. Draws give the claim", ylabel="share of draws with the optimum")


def first_screen():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        runpy.run_path(str(EXAMPLE))
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1040, "height": 900})
            page.goto(Path("report.html").resolve().as_uri())
            page.locator("#summary").screenshot(path=FIGURES / "report.png")


if __name__ == "__main__":
    runs = (look for seed in count() for look in looks(seed))
    result = next(filter(shows_every_step, runs))
    figure, axes = panels(1, 4, height=3.1)
    figure.set_figwidth(11)
    for draw, one in zip((domain, weibull, shares, claims), axes, strict=True):
        draw(one, result)
    figure.savefig(FIGURES / "run.png", dpi=110)
    first_screen()
