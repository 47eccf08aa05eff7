"""Reading `problem.toml`. `problem.read_problem` is the entry."""
