from scipy.sparse import csc_array

from .model import Model

class QuadraticModel(Model):
    def __init__(self, upper: csc_array, A: csc_array) -> None: ...
