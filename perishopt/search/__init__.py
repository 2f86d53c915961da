"""This package finds each row's best policy, and the evidence that it is best, on arrays."""
