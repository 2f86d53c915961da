"""This package solves any Pyomo model, through `solve_model` or `SolverFactory("perishopt")`."""
