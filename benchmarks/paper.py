"""The experiment of Linz, Huang and Zabinsky (2015), and the default search on its functions."""

import numpy as np
import pandas as pd

import bayes_lookahead as bl
from bayes_lookahead.comparison.summary import Experiment, wilson
from bayes_lookahead.problems import H1, H2, H3
from bayes_lookahead.reporting.style import CYCLE, GREY, panels
from bayes_lookahead.space import Space
from benchmarks import run_parts
from benchmarks.pages import FIGURES, publish

SEEDS = 100
STRATEGIES = ("equal", "apcs0", "apcs1")
INFERENCES = ("hybrid", "mle")
#: The paper's N0 and increment, and our budgets, which include N0.
DESIGN = {
    H1: (200, 50, (500, 1000, 2000)),
    H2: (1000, 200, (1200, 1400, 2000)),
    H3: (1000, 200, (1600, 3000, 5000)),
}


def random_search(problem, budget):
    space, right = Space(problem.bounds, 3), []
    for seed in range(SEEDS):
        points = np.random.default_rng(seed).random((budget, space.dimensions))
        best = points[problem(space.to_user(points)).argmin()]
        right.append((space.cell(best) == space.cell(space.to_unit(np.array(problem.x)))).all())
    return np.mean(right)


def share_right(problem, budget, **options):
    runs = (
        bl.minimize(problem, problem.bounds, budget, rng=s, vectorized=True, **options)
        for s in range(SEEDS)
    )
    return np.mean([((r.box[:, 0] <= problem.x) & (problem.x <= r.box[:, 1])).all() for r in runs])


def draw(ax, budgets, share, shift, **style):
    low, high = wilson(share, SEEDS)
    ax.errorbar(
        np.arange(len(budgets)) + shift,
        share,
        np.maximum([share - low, high - share], 0),
        ms=4,
        lw=1,
        **style,
    )
    ax.set(xticks=range(len(budgets)), xticklabels=budgets)


def experiment(workers):
    figure, axes = panels(2, 3, height=5.6, sharey=True)
    for column, (problem, (n_initial, increment, budgets)) in enumerate(DESIGN.items()):
        data = bl.compare(
            problem,
            budgets=budgets,
            seeds=SEEDS,
            inferences=INFERENCES,
            strategies=STRATEGIES,
            n_initial=n_initial,
            batch_size=increment,
            workers=workers,
        ).dataset
        random = np.array([random_search(problem, budget) for budget in budgets])
        print(problem.name, Experiment(data).table().to_string(), sep="\n")
        print("random search:", random)
        for ax, inference in zip(axes[column::3], INFERENCES, strict=True):
            for k, strategy in enumerate(STRATEGIES):
                share = (
                    data["right"]
                    .sel(inference=inference, strategy=strategy)
                    .mean("seed")
                    .to_numpy()
                )
                draw(ax, budgets, share, 0.1 * k - 0.15, fmt="o-", color=CYCLE[k], label=strategy)
            draw(ax, budgets, random, 0.15, fmt="s:", color=GREY, label="random search")
            ax.set(title=f"{problem.name.upper()}, {inference}", xlabel="budget", ylim=(0, 1.03))
    for ax in axes[::3]:
        ax.set_ylabel("share of right boxes")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(FIGURES / "paper.png", dpi=110)


def defaults(_):
    cases = [(H1, 2000, True), (H3, 1600, True), (H2, 2000, False)]
    shares = {
        f"{p.name.upper()} at {b:,}, `refine={on}`": share_right(p, b, refine=on)
        for p, b, on in cases
    }
    publish("paper's functions", pd.DataFrame({f"right box, share of {SEEDS} runs": shares}))


if __name__ == "__main__":
    run_parts(__doc__, experiment, defaults)
