"""A Monte Carlo study: plan it, run it, store it and summarise it."""
