"""`detect` for a loss of many parameters: one fit, and steps in the mean of the rows' gradients.

At the fit to the whole series the rows' gradients sum to about zero, and their mean steps where
the parameters change. This is the score test of Hjort and Koning, and of Zeileis and Hornik, which
Liu, Salmon and Harchaoui took to networks. `analysis.py` leads the steps.
"""
