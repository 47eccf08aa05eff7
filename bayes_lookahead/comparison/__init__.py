"""`compare`: the hybrid, Bayesian and MLE paths side by side."""
