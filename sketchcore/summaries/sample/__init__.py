"""A small sample of a summary's rows, which merges and which no order changes."""
