"""Costly engineering designs on 5 to 20 evaluations for each parameter, from the design in use."""
