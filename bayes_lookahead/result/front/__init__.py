"""The result of a run with several objectives."""
