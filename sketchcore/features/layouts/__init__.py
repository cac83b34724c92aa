"""Layouts: what a model keeps about its input columns. There is one for each schema."""
