"""Statistical studies with a bound on each rate, too long for CI. `make rates` runs them."""
