"""Score fits, and choose alpha by their scores."""
