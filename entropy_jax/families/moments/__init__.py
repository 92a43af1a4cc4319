"""Moment conditions: GMM, empirical likelihood and its relatives."""
