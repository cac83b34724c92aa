"""The forms in which a summary hands its covariance to the solver."""
