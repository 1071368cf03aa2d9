"""linearmodels: `PanelOLS` and `PooledOLS`."""
