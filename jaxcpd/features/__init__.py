"""Functions of the rows whose mean moves when something other than the mean changes."""
