"""Finding a table's heading and its body in a grid of cells."""
