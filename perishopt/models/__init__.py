"""Finding, building, compiling and describing formulations."""
