"""The mathematics. Each module here that defines FORMULATION is a model of that name."""

# These have been tested against an independent search. Any other is bounded unless told not to be.
BUILT_IN = ("chowdhury", "general", "ghobadi", "kapoor", "kumar_singh", "shah_naik")
