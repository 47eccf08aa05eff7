"""The statistical models. Each PyMC model lies beside its fast sampler, and none knows of boxes."""
