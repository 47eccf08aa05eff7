"""Three scikit-learn tuning tasks on 60 evaluations, against Optuna's TPE and random search."""

import argparse
import warnings
from functools import partial

import pandas as pd

from benchmarks.pages import publish
from benchmarks.scores import NAMES
from benchmarks.store import CACHE, MEASURED, stored

BUDGET, SEEDS = 60, 20
#: name: (low, high, log, integer)
SPACES = {
    "SVR": {
        "C": (1e-2, 1e4, True, False),
        "gamma": (1e-3, 1e2, True, False),
        "epsilon": (1e-2, 1e2, True, False),
    },
    "boosting": {
        "learning_rate": (1e-3, 1, True, False),
        "n_estimators": (3, 60, True, True),
        "max_depth": (1, 6, False, True),
        "min_samples_leaf": (1, 100, True, True),
    },
    "network": {
        "alpha": (1e-5, 100, True, False),
        "learning_rate_init": (1e-4, 1, True, False),
        "width": (2, 64, True, True),
        "batch_size": (32, 256, True, True),
    },
}


def loss(task: str, params: dict) -> float:
    """Over three folds: the RMSE on the diabetes data, or 100 times the cancer data's log loss."""
    from sklearn import datasets, ensemble, model_selection, neural_network, preprocessing, svm

    score, factor, (x, y) = (
        "neg_root_mean_squared_error",
        -1,
        datasets.load_diabetes(return_X_y=True),
    )
    if task == "SVR":
        model = svm.SVR(**params)
    elif task == "boosting":
        model = ensemble.GradientBoostingRegressor(random_state=0, **params)
    else:
        params = dict(params)
        layers = [params.pop("width")]
        model = neural_network.MLPClassifier(layers, max_iter=15, random_state=0, **params)
        score, factor, (x, y) = "neg_log_loss", -100, datasets.load_breast_cancer(return_X_y=True)
        x = preprocessing.scale(x)
    with warnings.catch_warnings(action="ignore"):
        return factor * model_selection.cross_val_score(model, x, y, cv=3, scoring=score).mean()


def _optuna(solver: str, task: str, seed: int) -> float:
    import optuna

    def objective(trial):
        params = {
            name: (trial.suggest_int if integer else trial.suggest_float)(name, low, high, log=log)
            for name, (low, high, log, integer) in SPACES[task].items()
        }
        return loss(task, params)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kind = optuna.samplers.TPESampler if solver == "TPE" else optuna.samplers.RandomSampler
    study = optuna.create_study(sampler=kind(seed=seed))
    study.optimize(objective, BUDGET)
    return study.best_value


def run(solver: str, job: tuple[str, int]) -> list[dict]:
    task, seed = job
    if solver in ("TPE", "random search"):
        best = _optuna(solver, task, seed)
    else:
        import bayes_lookahead as bl

        bounds = {name: bl.Parameter(*given) for name, given in SPACES[task].items()}
        best = bl.minimize(partial(loss, task), bounds, BUDGET, rng=seed, progress=False).fun
    return [{"task": task, "seed": seed, "loss": round(best, 4)}]


def collect(solver: str, workers: int) -> pd.DataFrame:
    jobs = {(task, seed): (task, seed) for seed in range(SEEDS) for task in SPACES}
    folder = CACHE if solver == "bayes_lookahead" else MEASURED
    path = folder / f"tuning_{solver.replace(' ', '_')}.csv"
    return stored(path, solver, partial(run, solver), jobs, ["task", "seed"], workers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    workers = parser.parse_args().workers
    solvers = ("bayes_lookahead", "TPE", "random search")
    table = pd.concat([collect(solver, workers) for solver in solvers])
    cells = table.groupby(["solver", "task"], sort=False)["loss"].agg(
        lambda v: f"{v.mean():.2f} ± {2 * v.sem():.2f}"
    )
    publish("tuning", cells.unstack(sort=False).rename(NAMES), "Best loss")


if __name__ == "__main__":
    main()
