"""From the local searches' results to posterior draws of each box's minimum."""
