"""Optimisers in pure JAX. They know no data set, and only the form of a model."""
