"""What formulations are written with: batches, linear expressions, the builder and shared rows."""
