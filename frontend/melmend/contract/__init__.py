"""What a plugin sees: the kinds of method, their hooks, masks, training data and model files."""
