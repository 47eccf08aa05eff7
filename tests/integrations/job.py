"""One process that works on a shared study: `job.py STORAGE TRIALS`. Each trial is a new job."""

import sys
import time

import optuna

from bayes_lookahead.optuna import Sampler


def storage(path):
    if path.endswith(".db"):
        return f"sqlite:///{path}"
    return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(path))


def objective(trial):
    a, b = (trial.suggest_float(name, -3, 3) for name in "ab")
    time.sleep(0.05)
    return (a - 2) ** 2 + (a + b) ** 2


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for _ in range(int(sys.argv[2])):
        # On this budget no surrogate races, whose models each job would have to fit again.
        sampler = Sampler(120, rng=0)
        optuna.load_study(
            study_name="shared", storage=storage(sys.argv[1]), sampler=sampler
        ).optimize(objective, 1)
