"""This package takes a start to a checked local optimum, by a solver, a polish and a KKT check."""
