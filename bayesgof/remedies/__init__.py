"""Applies the changes that the faults propose, scores them, and chooses among them."""
