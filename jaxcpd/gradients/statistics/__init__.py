"""The kernels of the gradient test. Each takes one tile of rows, or the table of blocks."""
