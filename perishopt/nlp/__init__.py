"""A Pyomo model as plain data, which NumPy evaluates and CasADi differentiates."""
