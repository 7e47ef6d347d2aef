"""Compiles a graph of scalar operations into vector loops. It knows no modelling library."""
