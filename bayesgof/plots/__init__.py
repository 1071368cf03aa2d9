"""Plots of residuals and of a diagnosis. Each draws on `ax` if given, and returns the axes."""

from bayesgof.plots.along import against
from bayesgof.plots.evidence_bars import evidence
from bayesgof.plots.mixture_density import density
from bayesgof.plots.quantiles import qq, worm

__all__ = ["against", "density", "evidence", "qq", "worm"]
