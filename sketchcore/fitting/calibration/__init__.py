"""Learn from the sample what the summary does not hold: probabilities, quantiles and outliers."""
