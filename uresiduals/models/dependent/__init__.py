"""Null models whose rows are not independent: a random term, serial correlation, or both."""
