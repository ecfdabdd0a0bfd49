"""`detect` on many columns: contrasts of adjacent windows, from short ones to long ones.

A contrast is judged by its column's other contrasts of the same width, and by what the other
columns predict, so no column needs a model of its trend or its dependence. The relatives are the
multiscale MOSUM of Cho and Kirch, ESAC's sparsity levels and Smyth's moderated t.

    analysis      leads these steps, each a sweep of one kernel over the `tiles` of columns
    preparation   clips spikes, takes off slopes, `seasons` and factors, and weighs volatile rows
    scanner       measures each width's variances, shrinks them, and tests every window
    significance  turns the sums over the columns into p-values
    search        places the narrowest windows that pass, ends all windows there, and scans again
    outsiders     fits alone the few columns that are unlike the rest
    review        confirms or splits each change, by its `attribution` to the columns

`statistics` holds the kernels.
"""
