"""The minimum behind a sample of values. Nothing here knows about boxes."""
