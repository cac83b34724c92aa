"""The summary of an open model, whose columns and levels may appear at any time."""
