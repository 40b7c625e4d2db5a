"""A model read into arrays: its own rows, and what each member states."""
