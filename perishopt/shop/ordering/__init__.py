"""Random demand: the day's model, the rule, its tuning, the exact optimum, and today's order."""
