"""`explain`: read a model as conditions, and word a conflict among them."""
