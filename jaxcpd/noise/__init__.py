"""Every estimate of the noise: its scale, covariance, memory, common factors and outliers."""
