"""Answer questions about a model: coefficients, paths, predictions and its history."""
