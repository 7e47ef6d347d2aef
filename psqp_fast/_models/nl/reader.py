"""Reads the segments of a .nl file. The format is in D. M. Gay, "Writing .nl Files" (2005)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.inputs import Vector
from ..._ext.graph import Op
from ..algebra import chain, unary
from ..compiler.formula import Formula
from ..external.funcadd import find
from .expressions import Expressions
from .header import Header, open_file

SUFFIX_OWNERS = ("variable", "constraint", "objective", "problem")  # by the two lowest bits of a suffix's kind
REAL_SUFFIX = 4  # the bit of its kind that says that its values are not integers


@dataclass(frozen=True)
class Contents:
    """A file's model, as min f subject to lower <= (x, g) <= upper. f is the first objective, negated if `maximize`."""

    header: Header
    formula: Formula
    maximize: bool
    lower: Vector
    upper: Vector
    x0: Vector
    duals: Vector  # the start of the constraints' multipliers, with AMPL's sign
    suffixes: dict[tuple[str, str], dict[int, float]]  # by owner and name


def read(file: str, content: bytes, libraries: Sequence[str], sense: float = 1.0) -> Contents:
    """`file` is for messages, and `libraries` are the only ones that may be loaded. Raises ValueError.

    A negative `sense` turns minimizing into maximizing, and the other way round.
    """
    return Reader(file, content, libraries).contents(sense)


class Reader:
    """Has a method for each kind of segment. Row i is constraint i, and the objectives follow the constraints."""

    def __init__(self, file: str, content: bytes, libraries: Sequence[str]) -> None:
        self._header, self._source = open_file(file, content)
        self._libraries = libraries
        self._n = n = self._header.variables
        self._m = m = self._header.constraints
        if not n:
            self._source.fail("the model has no variables")
        self._expressions = Expressions(self._source, n, self._header.defined_variables)
        self._terms: list[list[int]] = [[] for _ in range(m + self._header.objectives)]
        self._maximize = False
        self._lower = np.full(n + m, -np.inf)
        self._upper = np.full(n + m, np.inf)
        self._starts = {"x": np.zeros(n), "d": np.zeros(m)}
        self._suffixes: dict[tuple[str, str], dict[int, float]] = {}
        self._seen: set[tuple[str, int]] = set()
        self._entries = {"J": 0, "G": 0}

    def contents(self, sense: float) -> Contents:
        segments = {"F": self._function, "S": self._suffix, "V": self._defined_variable, "C": self._constraint,
                    "O": self._objective, "d": self._start, "x": self._start, "r": self._bounds, "b": self._bounds,
                    "k": self._column_counts, "J": self._linear_part, "G": self._linear_part}
        while key := self._source.key():
            if key not in segments:
                self._source.fail(f"no segment starts with {key!r}")
            segments[key](key)
        self._check_complete()
        self._maximize ^= sense < 0
        graph = self._expressions.graph
        rows = [chain(graph, Op.ADD, terms) for terms in self._terms[:self._m + 1]]
        f = rows[self._m] if self._header.objectives else graph.constant(0)
        outputs = np.array([unary(graph, Op.NEG, f) if self._maximize else f, *rows[:self._m]], np.intc)
        return Contents(self._header, Formula(graph, outputs, calls=self._expressions.calls.all()), self._maximize,
                        self._lower, self._upper, self._starts["x"], self._starts["d"], self._suffixes)

    def _function(self, key: str) -> None:
        source = self._source
        index = self._index(key, "function", self._header.functions)
        source.integer()  # its type, and
        source.integer()  # its number of arguments: the library has the say on both
        name = source.name()
        try:
            self._expressions.functions[index] = find(name, self._libraries)
        except ValueError as error:
            source.fail(str(error))

    def _suffix(self, key: str) -> None:
        source = self._source
        kind, count, name = source.integer(), source.integer(), source.name()
        owner = SUFFIX_OWNERS[kind & 3]
        size = (self._n, self._m, self._header.objectives, 1)[kind & 3]
        values = self._suffixes.setdefault((owner, name), {})
        for index in self._records(count, owner, size):
            values[index] = source.real() if kind & REAL_SUFFIX else source.integer()

    def _defined_variable(self, key: str) -> None:
        expressions = self._expressions
        index = self._index(key, "defined variable", len(expressions.variables))
        if index < self._n:
            self._source.fail(f"the variable {index} is not a defined one")
        count = self._source.integer()
        self._source.integer()  # where it is used
        terms = self._linear_terms(count, len(expressions.variables))
        expressions.variables[index] = chain(expressions.graph, Op.ADD, [*terms, expressions.read()])

    def _constraint(self, key: str) -> None:
        self._add_expression(self._index(key, "constraint", self._m))

    def _objective(self, key: str) -> None:
        index = self._index(key, "objective", self._header.objectives)
        sense = self._source.integer()
        if sense not in (0, 1):
            self._source.fail(f"the sense of an objective is 0 or 1, not {sense}")
        if index == 0:
            self._maximize = bool(sense)
        self._add_expression(self._m + index)

    def _add_expression(self, row: int) -> None:
        node = self._expressions.read()
        if node != self._expressions.graph.constant(0):
            self._terms[row].append(node)

    def _start(self, key: str) -> None:
        start = self._starts[key]
        for index in self._records(self._source.integer(), "variable" if key == "x" else "constraint", len(start)):
            start[index] = self._finite()

    def _bounds(self, key: str) -> None:
        source = self._source
        self._note(key, 0)
        for i in range(self._n) if key == "b" else range(self._n, self._n + self._m):
            kind = source.key()
            if kind not in ("0", "1", "2", "3", "4"):
                source.fail(f"the kind of a bound is from 0 to 4, not {kind!r}" if kind else "the file ends too soon")
            low = source.real() if kind in "024" else -math.inf
            high = source.real() if kind in "01" else low if kind == "4" else math.inf
            if math.isnan(low) or math.isnan(high):
                source.fail("a bound is NaN")
            self._lower[i] = low
            self._upper[i] = high

    def _column_counts(self, key: str) -> None:
        """The compiler finds the pattern itself."""
        count = self._source.integer()
        if count != self._n - 1:
            self._source.fail(f"{self._n} variables have {self._n - 1} column counts, not {count}")
        for _ in range(count):
            self._source.record()
            self._source.integer()

    def _linear_part(self, key: str) -> None:
        if key == "J":
            row = self._index(key, "constraint", self._m)
        else:
            row = self._m + self._index(key, "objective", self._header.objectives)
        count = self._source.integer()
        self._terms[row] += self._linear_terms(count, self._n)
        self._entries[key] += count

    def _linear_terms(self, count: int, variables: int) -> list[int]:
        graph, terms = self._expressions.graph, []
        for index in self._records(count, "variable", variables):
            variable = self._expressions.variable(index)
            coefficient = self._finite()
            if coefficient == 1:
                terms.append(variable)
            elif coefficient:
                terms.append(graph.node(Op.MUL, graph.constant(coefficient), variable))
        return terms

    def _records(self, count: int, owner: str, size: int) -> Iterator[int]:
        """Starts each of the next `count` records, and gives the index that opens it."""
        source = self._source
        if not 0 <= count <= source.remaining():
            source.fail(f"the file does not hold {count} more entries")
        for _ in range(count):
            source.record()
            yield self._within(source.integer(), owner, size)

    def _index(self, key: str, owner: str, size: int) -> int:
        """The one that a segment is about."""
        index = self._within(self._source.integer(), owner, size)
        self._note(key, index)
        return index

    def _within(self, index: int, owner: str, size: int) -> int:
        if not 0 <= index < size:
            self._source.fail(f"there is no {owner} {index}: the header has {size}")
        return index

    def _note(self, key: str, index: int) -> None:
        if (key, index) in self._seen:
            self._source.fail(f"this segment {key} comes a second time")
        self._seen.add((key, index))

    def _finite(self) -> float:
        number = self._source.real()
        if not math.isfinite(number):
            self._source.fail(f"a finite number is needed, not {number}")
        return number

    def _check_complete(self) -> None:
        """A file that is cut off between two segments would otherwise be read as another model."""
        header = self._header
        needed = {"C": min(header.nonlinear_constraints, self._m), "O": header.objectives, "r": min(self._m, 1), "b": 1}
        for key, count in needed.items():
            for index in range(count):
                if (key, index) not in self._seen:
                    self._source.fail(f"the file ends without the segment {key}{index if key.isupper() else ''}")
        for key, claimed in (("J", header.jacobian_entries), ("G", header.gradient_entries)):
            if self._entries[key] < claimed:
                self._source.fail(f"the file ends with {self._entries[key]} of the {claimed} entries that the header "
                                  f"claims for the segments {key}")
