"""Turning a table of cells into typed rows, with a reason for each row that is refused."""
