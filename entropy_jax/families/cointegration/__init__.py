"""Cointegrating regressions: fully modified least squares and its entropy forms."""
