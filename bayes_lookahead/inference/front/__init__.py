"""The model of a Pareto front: the `corners` between its points, and draws of the true front."""
