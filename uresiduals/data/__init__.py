"""The user's columns: predictors, responses, row labels, and curves along them."""
