"""Solve the equations of a sparse summary by conjugate gradients."""
