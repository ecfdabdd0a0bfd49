"""The door: data and options are checked here, once."""
