"""Solving rows under limits on their results, and on steps."""
