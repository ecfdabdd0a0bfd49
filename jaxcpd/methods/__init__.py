"""A folder for each method, and what they share: the way in, batches and the Result."""
