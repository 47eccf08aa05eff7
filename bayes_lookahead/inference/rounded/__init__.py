"""The same Weibull for rounded values. `model` is in PyMC, and `quadrature` is its fast sampler."""
