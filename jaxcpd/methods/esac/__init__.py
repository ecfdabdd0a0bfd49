"""ESAC: changes in the mean of an unknown number of many columns."""
