"""Sequential gradient descent: PELT with fits that are updated row by row."""
