"""Nonlinear equations and equilibrium conditions, as text or as a user's own function."""
