"""The true means of replicated designs: a PyMC `model` of their `data`, and its fast `sampler`.

The law of a design's values is a Dirichlet process, so it may have any shape. Its mean is then
that of the values under random weights, which is the Bayesian bootstrap (Rubin, 1981), with one
more value u for what has not been seen:

    μ_i = (Σ_s w_s y_is + v_i u_i) / (Σ_s w_s + v_i) + c_i t_i        w_s, v_i ~ Exponential(1)

Designs that have had a seed s share its weight, and `pairing` draws more from common seeds.
`unseen` says how large u may be. The bootstrap of a few values is too narrow, and Student's t makes
up for that. `ties` then allows for the winner's curse.
"""
