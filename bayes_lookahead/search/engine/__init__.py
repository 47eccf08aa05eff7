"""What every search runs on: settings, the ledger of points, and the scheduler of tasks."""
