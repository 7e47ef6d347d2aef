"""Python code as a node of CasADi's graphs, with derivatives that are graphs again."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..._core.inputs import Vector

Rule = Callable[[list[ca.MX], list[ca.MX], list[ca.MX]], Sequence[Any]]


class Operation(ca.Callback):
    """Maps dense columns to dense columns, of these names and sizes. Only the `varying` inputs have derivatives.

    A rule takes inputs, outputs and one seed for each input (`forward`) or output (`reverse`). None stands for zero.
    """

    def __init__(self, name: str, inputs: Mapping[str, int], outputs: Mapping[str, int],
                 evaluate: Callable[..., Sequence[Any]], varying: Collection[str] = (),
                 forward: Rule | None = None, reverse: Rule | None = None) -> None:
        super().__init__()
        self._inputs, self._outputs = list(inputs.items()), list(outputs.items())
        self._evaluate, self._varying, self._forward, self._reverse = evaluate, varying, forward, reverse
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, i: int) -> str:
        return self._inputs[i][0]

    def get_name_out(self, i: int) -> str:
        return self._outputs[i][0]

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._inputs[i][1], 1)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._outputs[i][1], 1)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:  # type: ignore[override]
        vectors: list[Vector] = [np.frombuffer(buffer).copy() if size and buffer is not None else np.zeros(size)
                                 for buffer, (_, size) in zip(arguments, self._inputs, strict=True)]
        for buffer, (_, size), values in zip(results, self._outputs, self._evaluate(*vectors), strict=True):
            if size and buffer is not None:
                np.frombuffer(buffer)[:] = values
        return 0

    def has_jac_sparsity(self, output: int, argument: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, argument: int, symmetric: bool) -> ca.Sparsity:
        (name, columns), rows = self._inputs[argument], self._outputs[output][1]
        return ca.Sparsity.dense(rows, columns) if name in self._varying else ca.Sparsity(rows, columns)

    def uses_output(self) -> bool:
        return True

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, *naming: Any) -> ca.Function:  # type: ignore[override]
        return self._derivative(self._forward, self._inputs, self._outputs, count, name, *naming)

    def get_reverse(self, count: int, name: str, *naming: Any) -> ca.Function:  # type: ignore[override]
        return self._derivative(self._reverse, self._outputs, self._inputs, count, name, *naming)

    def _derivative(self, rule: Rule | None, seeded: list[tuple[str, int]], found: list[tuple[str, int]], count: int,
                    name: str, *naming: Any) -> ca.Function:
        inputs, outputs, seeds = ([ca.MX.sym(*port) for port in ports]
                                  for ports in (self._inputs, self._outputs, seeded))
        rates = [None] * len(found) if rule is None else rule(inputs, outputs, seeds)
        one = ca.Function(name, inputs + outputs + seeds, [ca.MX(size, 1) if rate is None or not size else rate
                                                           for rate, (_, size) in zip(rates, found, strict=True)])
        seeds = [ca.MX.sym(*port, count) for port in seeded]
        repeated = [ca.repmat(symbol, 1, count) for symbol in inputs + outputs]
        return ca.Function(name, inputs + outputs + seeds, one.map(count).call(repeated + seeds), *naming)
