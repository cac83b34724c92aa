"""Choose alpha for a whole matrix, and score the solutions along a path."""
