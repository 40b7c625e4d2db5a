"""The ranges of variables and terms: a model is lifted, and its bounds are tightened by FBBT."""
