"""PyMC and Bambi models, with their posterior draws, as residuals."""
