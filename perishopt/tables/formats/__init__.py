"""Reading cells from files and from Python values."""
