"""The tolerances that several parts share, and the rule for when a gap is closed."""
