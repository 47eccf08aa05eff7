"""The `bayes-lookahead` command."""
