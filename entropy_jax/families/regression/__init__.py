"""Regressions: least squares, GME and its variants, and seemingly unrelated equations."""
