"""What is known of each solver. `catalog.py` has one entry for each, and no Pyomo."""
