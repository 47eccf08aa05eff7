"""What an objective is made of: its `code` and values, and the `files` that those name."""
