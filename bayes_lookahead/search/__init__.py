"""The search: which points to evaluate next, and what they show. No I/O, no objective."""
