"""Non-linear expressions as plain values: read, rewritten, evaluated and enclosed."""
