"""Thresholds, checks of assumptions, and confidence intervals."""
