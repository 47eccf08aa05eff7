"""The statistical models. Each PyMC model lies beside its fast sampler, and none knows of boxes."""

from bayes_lookahead.inference import compile_cache

compile_cache.provide()
