"""Refits of a run's models under NUTS, laid out for ArviZ, with a verdict on each."""
