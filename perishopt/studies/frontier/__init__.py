"""The Pareto front between a model's own aim and a second one."""
