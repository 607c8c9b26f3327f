"""Solving on fewer rows: a random sample, or a working set."""
