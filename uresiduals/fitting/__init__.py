"""Our own fitters, `fit` and `least_squares`, and their results."""
