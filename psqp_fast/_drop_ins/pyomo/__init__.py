"""A solver plugin for Pyomo. Importing `solver` imports Pyomo."""
