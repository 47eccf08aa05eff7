"""The true means of replicated designs: a PyMC `model`, its fast `sampler`, and `constraints`."""
