"""What a solver says is checked here: its points against the model, and its bounds by duals."""
