"""Estimates of the noise: its scale, covariance, autocorrelation, common factors and outliers."""
