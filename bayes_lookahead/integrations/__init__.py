"""The search inside scipy and Optuna."""
