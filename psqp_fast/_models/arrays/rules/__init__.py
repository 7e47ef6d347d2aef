"""What the functions of NumPy, SciPy and `math` do to traced arrays. Importing a module here registers its rules.

A function that has no rule and is written in Python is traced like the user's own code.
"""

from . import contractions, distributions, indexing, layout, linalg, python, reductions, special, splines, ufuncs
from .basic import ALWAYS, RULES

__all__ = ["ALWAYS", "RULES", "contractions", "distributions", "indexing", "layout", "linalg", "python", "reductions",
           "special", "splines", "ufuncs"]
