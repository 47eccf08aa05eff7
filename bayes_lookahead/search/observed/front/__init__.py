"""Several objectives: the search for a Pareto front."""
