"""pyfixest: `feols` and `fepois`."""
