"""What the search asks of a MIP solver, and the solvers that take its problems as arrays."""
