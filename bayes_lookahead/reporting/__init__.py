"""Diagnostics, plots and pages. They read a result and nothing else."""
