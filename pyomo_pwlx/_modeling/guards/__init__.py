"""What generated rows rely on, and the rows that stop a solver once any of it has changed."""
