"""What a default run does next: which searches go on, which new ones start, and where."""
