from .._casadi.buffers import BufferedCall
from .model import Model

class BufferedModel(Model):
    def __init__(self, values: BufferedCall, derivatives: BufferedCall, hessian: BufferedCall) -> None: ...
