"""Evaluates CasADi functions through CasADi's own buffers."""

import threading
from typing import Any, cast

import casadi as ca
import numpy as np

from ..._core.inputs import Vector

# CasADi's expressions count references without a lock, so only one thread at a time may build them.
SYMBOLIC_WORK = threading.RLock()


class BufferedCall:
    """One function bound to arrays of its nonzeros. Fill `inputs`, call, and read `outputs`."""

    def __init__(self, function: ca.Function) -> None:
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self._run = cast(Any, function).buffer()  # CasADi's stub has the wrong signature
        for bind, arrays in ((self._buffer.set_arg, self.inputs), (self._buffer.set_res, self.outputs)):
            for i, array in enumerate(arrays):
                if array.size:
                    bind(i, array.data)

    def __call__(self) -> None:
        """A numerical failure, as of an integrator, gives NaN outputs; a failure in the user's Python is raised."""
        try:
            self._run()
            failed = self._buffer.ret() != 0
        except RuntimeError as error:
            if "CallbackInternal" in str(unless_interrupted(error)):
                raise
            failed = True
        if failed:
            for array in self.outputs:
                array.fill(np.nan)

    def at(self, *arguments: Vector | float) -> list[Vector]:
        """The outputs, which last until the next call."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self()
        return self.outputs


def unless_interrupted(error: Exception) -> Exception:
    """CasADi turns every exception into a RuntimeError, so only the text tells them apart."""
    if "KeyboardInterrupt" in str(error):
        raise KeyboardInterrupt from None
    return error
