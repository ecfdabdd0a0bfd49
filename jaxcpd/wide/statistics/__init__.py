"""The mathematics of the wide pass, on arrays of (rows, columns)."""
