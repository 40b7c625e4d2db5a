"""What the search asks of a MIP solver, and HiGHS behind it."""
