"""mxPBF: the one column, or the one pair, that differs most between two windows."""
