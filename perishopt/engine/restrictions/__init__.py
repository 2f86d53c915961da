"""Solving rows under their restrictions: limits on results, and steps.

`binding.py` is the way in, and `constrained.py` chooses how each row is searched.
"""
