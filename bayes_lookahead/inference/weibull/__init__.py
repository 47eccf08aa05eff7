"""The minimum behind a sample: the threshold of a three-parameter Weibull.

`model` is the PyMC model, and `quadrature` its fast sampler. `estimate` chooses between the
posterior and the `mle`.
"""
