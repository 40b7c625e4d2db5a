"""What is known of solvers. `catalog.py` has one entry for each, and `conic.py` calls Clarabel."""
