"""The true means of replicated designs: a PyMC `model`, its fast `sampler`, and `constraints`.

`seeds` condenses the replications for the sampler.
"""
