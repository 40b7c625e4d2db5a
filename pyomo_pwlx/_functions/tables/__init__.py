"""Functions from tables. The caller brings pandas or polars; neither is imported here."""
