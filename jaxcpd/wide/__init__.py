"""`detect` on many columns: contrasts of adjacent windows, from short ones to long ones.

A contrast is judged by its column's other contrasts of the same width, and by what the other
columns predict, so no column needs a model of its trend or its dependence. The relatives are the
multiscale MOSUM of Cho and Kirch, ESAC's sparsity levels and Smyth's moderated t.

`statistics` holds the kernels, each for one tile of columns. The modules here lead them from the
host, starting at `analysis`.
"""
