"""What may change: each model prepares the data once, then scores batches of segments."""
