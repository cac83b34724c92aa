"""Solves of whole matrices: datasets, jobs and the child processes that run them."""
