"""What a method finds, as plain data, with its text and its JSON."""
