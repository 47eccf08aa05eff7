"""What to do next, from the draws: stay, leave or explore, and where."""
