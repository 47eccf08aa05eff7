"""What every search runs on: the table of trials, the protocol of searchers, and their runner."""
