"""Null models on plain arrays, which give a CDF, simulate and refit; and `Residuals`."""
