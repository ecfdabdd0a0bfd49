"""Devices, precision, padding, the memory budget, threads and progress."""
