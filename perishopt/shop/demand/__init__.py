"""Estimating demand from clean sales: regressions and forecasts."""
