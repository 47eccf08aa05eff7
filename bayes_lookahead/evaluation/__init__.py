"""Calling objectives: in this process, on workers, or as external commands."""
