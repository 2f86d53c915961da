"""Finding each row's best policy, and the evidence that it is best. All on arrays."""
