"""Monte Carlo studies, and the checkpoints that let them resume."""
