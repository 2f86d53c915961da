"""The authors' own solution procedures, which `--solver paper` runs.

Each takes one Scenario, with its limits as min_X and max_X, and returns the decisions by name.
"""
