"""How each family of models costs a batch of segments. A family's series lie end to end."""
