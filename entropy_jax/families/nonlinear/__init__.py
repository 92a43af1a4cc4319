"""A user's own residual function or equilibrium conditions, by cross entropy."""
