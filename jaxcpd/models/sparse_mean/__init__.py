"""ESAC's model: a mean that changes in an unknown number of many independent columns."""
