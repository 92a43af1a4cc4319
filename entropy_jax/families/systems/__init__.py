"""Simultaneous equations: two- and three-stage least squares, and the entropy estimators."""
