"""Discrete choices and Markov chains."""
