"""The functions behind Pyomo's `ExternalFunction`: those of AMPL's libraries, and Python callbacks."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

from ..._core.inputs import Vector
from ..._models.compiler.formula import Mask, Poll
from ..._models.external.calls import Function, Outputs, Texts
from ..._models.external.funcadd import find, libraries_in


def function_of(component: Any, texts: Texts) -> Function:
    """Raises ValueError if it cannot be found, or does not take these arguments."""
    if isinstance(component, PythonCallbackFunction):
        return Callback(component)
    own = [] if component._library is None else [os.fspath(component._library)]
    imported = find(component._function, own + libraries_in(os.environ.get("AMPLFUNC", "")))
    imported.check(texts)
    return imported


@dataclass(frozen=True)
class Callback:
    """Implements `Function`. Pyomo appends a number of its own to the arguments of each call."""

    component: Any

    @property
    def name(self) -> str:
        return str(self.component.name)

    @property
    def order(self) -> int:
        component = self.component
        if component._fgh is not None:
            return 2
        return 0 if component._grad is None else 1 if component._hess is None else 2

    def evaluate(self, texts: Texts, numbers: Vector, moving: Mask, order: int, outputs: Outputs, poll: Poll) -> None:
        """The errors by which `math` refuses an argument count as undefined. Any other ends the solve."""
        places = np.flatnonzero([text is None for text in texts])
        fixed = np.ones(len(texts), bool)
        fixed[places] = ~moving
        later, earlier = (places[side] for side in np.tril_indices(len(places)))
        in_triangle = earlier + later * (later + 1) // 2
        for lane, row in enumerate(numbers.tolist()):
            poll()
            reals = iter(row)
            arguments = [next(reals) if text is None else text for text in texts]
            try:
                value, gradient, hessian = self.component.evaluate_fgh(arguments, fixed.tolist(), order)
            except (ArithmeticError, ValueError):
                value = None
            if value is None or isinstance(value, complex):  # as is a fractional power of a negative number
                for part in outputs:
                    part[lane] = np.nan
                continue
            outputs.values[lane] = value
            if order > 0:
                outputs.gradients[lane] = [gradient[i] for i in places]
            if order > 1:
                outputs.hessians[lane] = [hessian[i] for i in in_triangle]
