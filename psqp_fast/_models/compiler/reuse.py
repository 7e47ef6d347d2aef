"""Compiles once for a loop that states its model anew at each step, with its data as plain numbers.

The key is the whole graph, compared byte by byte, and every constant is either compared by its bits or passed in as
data. So a program is never used for a model that it does not compute.
"""

import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from ..._core.inputs import Vector
from ..._ext.lifting import constants_of, structure_of, with_constants_as_data
from .formula import Formula, Mask
from .program import Program

MOST_MODELS = 32
MOST_SIZE = 1_000_000  # nodes and entries of J and H in all of them together: some tens of megabytes


class Entry(NamedTuple):
    program: Program
    size: int
    constants: Vector  # of the model that was compiled
    lifted: Mask  # those among them that the program takes as data, after p
    varied: Mask  # those that have differed between models of this structure


class Programs:
    """A bounded store of the programs last used. Call it as `Program`."""

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple, Entry] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, nlp: Formula, n: int, n_p: int, rules: Formula, curved: bool) -> Program:
        if len(nlp.tables) or len(nlp.graph) > MOST_SIZE:  # a constant may be a place in a table
            return Program(nlp, n, n_p, rules, curved)
        key = structure_of(nlp.graph), nlp.outputs.tobytes(), n, n_p, curved
        constants = constants_of(nlp.graph)
        with self._lock:
            entry = self._entries.get(key)
        nothing = np.zeros(len(constants), bool)
        differing = nothing if entry is None else constants.view(np.int64) != entry.constants.view(np.int64)
        if entry is None or (differing & ~entry.lifted).any():
            # Data run a little slower than constants, so a mere pair of like models is compiled as it stands.
            varied = nothing if entry is None else entry.varied | differing
            lifted = varied if entry is not None and entry.varied.any() else nothing
            size = len(nlp.graph)
            program = _compiled(nlp, n, n_p, rules, curved, lifted)
            entry = Entry(program, size + sum(map(len, program.patterns)), constants, lifted, varied)
        self._keep(key, entry)
        return entry.program.with_last_data(constants[entry.lifted])

    def _keep(self, key: tuple, entry: Entry) -> None:
        with self._lock:
            self._entries.pop(key, None)
            if entry.size <= MOST_SIZE:
                self._entries[key] = entry
            while len(self._entries) > MOST_MODELS or sum(each.size for each in self._entries.values()) > MOST_SIZE:
                self._entries.popitem(last=False)


def _compiled(nlp: Formula, n: int, n_p: int, rules: Formula, curved: bool, lifted: Mask) -> Program:
    if lifted.any():
        nlp = Formula(*with_constants_as_data(nlp.graph, nlp.outputs, lifted, n_p))
    return Program(nlp, n, n_p + int(lifted.sum()), rules, curved)


RECENT = Programs()
