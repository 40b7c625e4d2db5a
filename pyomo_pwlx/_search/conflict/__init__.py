"""Find a few of a model's conditions that cannot hold together."""
