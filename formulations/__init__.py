"""The mathematics. Each module here that defines FORMULATION is a model of that name."""
