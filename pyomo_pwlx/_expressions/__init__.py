"""Non-linear expressions as plain values: read, evaluated, enclosed and decomposed."""
