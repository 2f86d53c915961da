"""Solvers. To add one, subclass Solver and list it under the entry point perishopt.solvers."""

from perishopt.nlp.problem import Problem
from perishopt.solvers.base import Answer, Ending, Solver

__all__ = ["Answer", "Ending", "Problem", "Solver"]
