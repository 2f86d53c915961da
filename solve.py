"""python solve.py FILE ... is the same as: perishopt solve FILE ..."""

from perishopt.cli import solve_only

if __name__ == "__main__":
    solve_only()
