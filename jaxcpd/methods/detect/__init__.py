"""The default: it picks a method, and allows for the noise."""
