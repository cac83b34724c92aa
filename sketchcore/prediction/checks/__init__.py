"""Check rows to predict against the learned ones, and put what is found into words."""
