"""Our search as an Optuna sampler. It needs the `optuna` extra."""

try:
    from bayes_lookahead.integrations.optuna.sampler import Sampler
except ModuleNotFoundError as error:
    if error.name != "optuna":
        raise
    raise ModuleNotFoundError(
        "The sampler needs Optuna: install bayes-lookahead[optuna]."
    ) from None

__all__ = ["Sampler"]
