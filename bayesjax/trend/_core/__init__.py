"""Regressions, regimes and forecasts, in pure JAX."""
