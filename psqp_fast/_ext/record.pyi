from .point import Instance, Point

class Record:
    point: Point
    feasible: bool
    empty: bool
    f: float
    violation: float
    first_f: float
    def __init__(self, storage: Point, tol: float) -> None: ...
    def begin(self, target: Instance) -> None: ...
    def note(self, point: Point) -> None: ...
