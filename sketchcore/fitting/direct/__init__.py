"""Solve the equations of an exact summary or a sketch by factoring them."""
