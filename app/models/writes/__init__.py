"""Change a model: rows, merges, take-backs, creation and deletion."""
