"""Turns a user's functions into a model that the kernels can evaluate."""
