"""Summaries of dense rows: what all of them share, and the exact one."""
