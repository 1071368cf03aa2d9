"""statsmodels' results as null models."""
