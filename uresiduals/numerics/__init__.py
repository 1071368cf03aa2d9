"""Numerical methods that know nothing of models: Newton's method, tails and orthogonal designs."""
