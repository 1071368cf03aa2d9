"""Frequentist tests of fit for regression, with p-values that allow for fitted parameters.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from freqgof.combined import BatteryResult, battery
from freqgof.cosine_series import series_smooth
from freqgof.dependence import intraclass, moran, serial
from freqgof.global_validation import pena_slate
from freqgof.moments import aicm, icm
from freqgof.normality import anderson_darling, cramer_von_mises, kolmogorov_smirnov, shapiro_wilk
from freqgof.rank_tests import bayes_sum, neyman_series, order_selection
from freqgof.regression_cvm import alcala, ducharme_ferrigno, van_keilegom
from freqgof.result import GofResult
from freqgof.smooth_tests import smooth, smooth_sample
from freqgof.smoothers import conditional_cdf, local_linear, nadaraya_watson
from uresiduals import Residuals, fit, residuals
from uresiduals.fitting.nonlinear_fit import least_squares

__all__ = [
    "BatteryResult",
    "GofResult",
    "Residuals",
    "aicm",
    "alcala",
    "anderson_darling",
    "battery",
    "bayes_sum",
    "conditional_cdf",
    "cramer_von_mises",
    "ducharme_ferrigno",
    "fit",
    "icm",
    "intraclass",
    "kolmogorov_smirnov",
    "least_squares",
    "local_linear",
    "moran",
    "nadaraya_watson",
    "neyman_series",
    "order_selection",
    "pena_slate",
    "residuals",
    "serial",
    "series_smooth",
    "shapiro_wilk",
    "smooth",
    "smooth_sample",
    "van_keilegom",
]
