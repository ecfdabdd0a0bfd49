"""Pure functions of one series' (columns, rows) arrays, which `vmap` extends to many series."""
