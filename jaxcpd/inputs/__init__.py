"""Data and options are checked here, once."""
