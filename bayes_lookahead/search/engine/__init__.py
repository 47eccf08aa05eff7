"""What every search runs on: its settings, the archive of points, and the scheduler of tasks."""
