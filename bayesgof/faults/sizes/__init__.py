"""How large a fault is. The evidence averages over a few fixed sizes; these estimate the size."""
