from numpy.typing import ArrayLike

class Columns:
    def __init__(self, begins: ArrayLike, ends: ArrayLike, rows: ArrayLike) -> None: ...
