"""A fit to measurements: its misfit, a model of its residuals, and its parameters' posterior."""
