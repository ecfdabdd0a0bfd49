"""PELT: the best partition for any model."""
