"""Linear regression in any of the three norms, under linear constraints, and its check."""
