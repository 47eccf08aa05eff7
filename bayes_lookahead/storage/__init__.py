"""Files: the saved result and the checkpoint."""
