"""A file per public method: check the input, join the parts, build the Result."""
