"""The stages that a noisy objective adds to a search."""
