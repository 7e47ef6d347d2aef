"""Solves many problems of one family, in a good order."""
