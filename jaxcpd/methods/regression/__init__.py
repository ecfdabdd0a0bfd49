"""Dynamic programming with local refinement, for high-dimensional regression."""
