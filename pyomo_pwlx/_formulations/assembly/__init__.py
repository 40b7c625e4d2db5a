"""What chooses a formulation for each member, and assembles the rows of a batch."""
