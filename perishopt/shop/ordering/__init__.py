"""Ordering under random demand: the day's model, an item's best rule, and today's order."""
