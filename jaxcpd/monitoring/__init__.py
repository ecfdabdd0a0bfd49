"""Alarms on a stream. The step for one row is in `traced.streams`."""
