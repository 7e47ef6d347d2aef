"""A finished trace, and its values at a point."""

from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.boxes import Sweep
from ..._ext.graph import Graph
from ..compiler.formula import Call, Formula, Indices
from .tape import Tape


class Trace(NamedTuple):
    graph: Graph
    outputs: Indices  # f, then g
    tables: Vector
    calls: tuple[Call, ...]  # in the order in which they were made
    failures: tuple[tuple[int, str], ...]  # the node that says when the function raises, and what

    @classmethod
    def of(cls, tape: Tape, outputs: Vector) -> "Trace":
        nodes = tape.boxes.nodes(outputs.ravel())
        return cls(tape.boxes.graph, nodes, tape.tables.joined(), tuple(tape.calls), tuple(tape.failures))

    def formula(self) -> Formula:
        """The calls of one node become the lanes of one call."""
        alike: dict[int, list[Call]] = {}
        for call in self.calls:
            alike.setdefault(id(call.node), []).append(call)
        return Formula(self.graph, self.outputs, self.tables, tuple(
            Call(calls[0].node, np.vstack([call.arguments for call in calls]),
                 np.vstack([call.results for call in calls])) for calls in alike.values()))

    def values(self, x: Vector, p: Vector, noise: float = 0, seed: int = 0) -> Vector:
        """Those of the outputs. For `noise`, see `Sweep`."""
        return self._sweep(x, p, noise, seed).values(self.outputs)

    def failure(self, x: Vector, p: Vector) -> str | None:
        """What the function raises there, if it does."""
        raised = self._sweep(x, p).values([node for node, _ in self.failures]) if self.failures else ()
        return next((text for (_, text), holds in zip(self.failures, raised, strict=True) if holds), None)

    def _sweep(self, x: Vector, p: Vector, noise: float = 0, seed: int = 0) -> Sweep:
        variables = np.append(x, np.zeros(sum(call.results.size for call in self.calls)))
        sweep = Sweep(self.graph, variables, np.ascontiguousarray(p), self.tables, noise, seed)
        for node, arguments, results in self.calls:
            bare = node.differentiate(np.zeros(arguments.shape[1], bool), np.ones(results.shape[1], bool))
            variables[results] = bare.evaluator(len(results)).values(sweep.values(arguments), lambda: None)
        return sweep
