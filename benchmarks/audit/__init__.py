"""Small models of the kinds that users write, with known answers, run with default settings."""
