"""The search as an Optuna sampler. `bayes_lookahead.optuna` is its public name."""
