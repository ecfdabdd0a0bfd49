"""`detect` for a loss of many parameters: one fit, and steps in the mean of the rows' gradients.

At the fit to the whole series the rows' gradients sum to about zero, and their mean steps where
the parameters change. This is the score test of Hjort and Koning, and of Zeileis and Hornik, which
Liu, Salmon and Harchaoui took to networks.

    analysis  leads these steps, on one tile of `rows` at a time
    fitting   fits all rows, and stops where a held-out fifth does best
    blocks    whitens the gradients and their Newton steps, and sums them by blocks of rows
    scanner   sets the contrasts of windows of blocks against a wild bootstrap
    search    adds changes while a window passes, and drops those that fail between neighbours
    placing   projects the gradients on a change's direction, and takes the posterior median row
"""
