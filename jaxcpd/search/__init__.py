"""Host-side searches. They hand batches of intervals to a scorer and know no particular model."""
