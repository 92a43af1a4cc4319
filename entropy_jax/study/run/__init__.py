"""Compute the tasks, here or on other machines."""
