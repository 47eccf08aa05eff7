"""Local searches. Each is a task that asks for points of the unit cube."""
