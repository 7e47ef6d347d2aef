import numpy as np
from numpy.typing import NDArray

_Indices = NDArray[np.int64]

def triangle(position: _Indices, rows: _Indices, columns: _Indices) -> tuple[_Indices, _Indices, _Indices]: ...
def elimination_tree(indptr: _Indices, indices: _Indices) -> tuple[_Indices, _Indices]: ...

class Supernodes:
    order: _Indices
    widths: _Indices
    heights: _Indices
    parents: _Indices
    entries: int
    def __init__(self, indptr: _Indices, indices: _Indices, parent: _Indices, counts: _Indices) -> None: ...
