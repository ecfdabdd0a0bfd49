"""Precision, shape buckets, the memory budget, threads and progress."""
