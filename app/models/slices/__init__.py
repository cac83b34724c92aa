"""Choose among a model's periods and groups."""
