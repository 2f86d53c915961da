"""This package samples starts from all over the feasible set, and moves them uphill."""
