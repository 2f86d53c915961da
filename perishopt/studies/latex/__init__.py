"""All typesetting: a formulation's equations, tables of results, and the evidence of `explain`."""
