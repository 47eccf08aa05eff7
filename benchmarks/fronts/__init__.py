"""Fronts of two to four objectives, on 10 to 200 evaluations for each parameter."""
