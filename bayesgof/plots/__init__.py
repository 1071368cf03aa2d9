"""Plots of a model and of its diagnosis. Each draws on `ax` if given, and returns the axes."""

from bayesgof.plots.along import against
from bayesgof.plots.correlation import autocorrelation, by_group, residual_map
from bayesgof.plots.effects import random_effects
from bayesgof.plots.evidence_bars import evidence
from bayesgof.plots.frequencies import histogram, rootogram
from bayesgof.plots.influence import leverage
from bayesgof.plots.mixture_density import density
from bayesgof.plots.own_scale import prediction
from bayesgof.plots.probabilities import calibration
from bayesgof.plots.quantiles import qq, worm

__all__ = [
    "against",
    "autocorrelation",
    "by_group",
    "calibration",
    "density",
    "evidence",
    "histogram",
    "leverage",
    "prediction",
    "qq",
    "random_effects",
    "residual_map",
    "rootogram",
    "worm",
]
