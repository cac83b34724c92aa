"""Cutting a file of any size into batches."""
