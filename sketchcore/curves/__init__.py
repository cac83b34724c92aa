"""The parts of curves and pairs that summaries and predictors share: knots, axes and cells."""
