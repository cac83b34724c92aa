"""Summaries that keep a Frequent Directions sketch in place of the covariance."""
