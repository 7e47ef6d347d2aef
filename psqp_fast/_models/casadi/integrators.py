"""CasADi's fixed-step integrators and rootfinders. Each raises LookupError for one that has to stay with CasADi."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ..._ext.array_nodes import constants, elementwise, leaves
from ..._ext.graph import Op
from ..compiler.formula import Formula, Indices
from ..compiler.implicit import Implicit, Newton
from ..compiler.rules import derivative_rules
from ..compiler.tables import Tables
from .array_rules import ZERO
from .opaque import Opaque
from .pieces import Builder, Piece, ends_in, ends_out
from .serialized import Fields

LARGEST_IMPLICIT = 150  # unknowns; their Jacobian is factorized as a dense matrix

Apply = Callable[[Builder, ca.Function, Indices], Indices]


def has_extras(fields: Fields) -> bool:
    """Whether an integrator also follows sensitivities or events."""
    labels = [f"Integrator::{name}" for name in ("nfwd", "nadj", "nrx", "ne")]
    return any(label in fields and fields.number(label) for label in labels)


def fixed_steps(function: ca.Function, apply: Apply) -> Piece:
    """Calls the integrator's own function for one step, once for each of its finite elements."""
    fields = Fields(function)
    step = function.get_function("step")
    stated = function.get_function("implicit_step") if function.has_function("implicit_step") else step
    if (has_extras(fields)
            or stated.name_in() != ["t", "h", "x0", "v0", "p", "u"] or stated.name_out() != ["xf", "vf", "qf"]
            or function.name_in()[:4] != ["x0", "z0", "p", "u"] or function.name_out()[:3] != ["xf", "zf", "qf"]):
        raise LookupError("an integrator with more than plain steps")
    times = [fields.number("Integrator::t0"), *fields.vector("Integrator::tout")]
    counts, builder = np.diff(fields.vector("FixedStepIntegrator::disc")), Builder(function)
    x, z, p, controls = builder.inputs()[:4]
    v, q, results = np.resize(np.append(x, z), step.nnz_in(3)), np.full(step.nnz_out(2), ZERO), []
    for start, end, count, u in zip(times[:-1], times[1:], counts, controls.reshape(len(counts), -1), strict=True):
        for k in range(count):
            h = (end - start) / count
            clock = constants(builder.graph, [start + k * h] * step.nnz_in(0) + [h])
            outputs = apply(builder, step, np.concatenate([clock, x, v, p, u])[None])[0]
            x, v, gain = np.split(outputs, ends_out(step)[1:-1])
            q = elementwise(builder.graph, Op.ADD, q, gain)
        results.append((x, v[len(v) - len(z):], q))
    return builder.piece(*(part for output in zip(*results, strict=True) for part in output),
                         np.full(ends_out(function)[-1] - ends_out(function)[3], ZERO))


def rootfinder(function: ca.Function, equations: Piece, tables: Tables) -> Piece:
    fields, ins, outs = Fields(function), ends_in(function), ends_out(function)
    guess, root = fields.integer("Rootfinder::iin"), fields.integer("Rootfinder::iout")
    unknowns = np.arange(ins[guess], ins[guess + 1], dtype=np.int32)
    residuals = np.arange(outs[root], outs[root + 1], dtype=np.int32)
    if not 0 < len(unknowns) == len(residuals) <= LARGEST_IMPLICIT:
        raise LookupError("too many equations")
    newton = None
    if function.class_name() == "Newton" and not fields.vector("Rootfinder::u_c").any():
        residual, step = (fields.number(f"Newton::{name}") for name in ("abstol", "abstolStep"))
        newton = Newton(residual if residual < np.inf else -1, step if step < np.inf else -1,
                        fields.integer("Newton::max_iter"))
    flat = Builder(function)
    outputs = flat.inline(equations, leaves(flat.graph, Op.VARIABLE, 0, ins[-1])[None])[0]
    node = Implicit(Formula(flat.graph, outputs, tables.joined()), unknowns, residuals, newton, Opaque(function),
                    derivative_rules())
    builder = Builder(function)
    arguments = np.concatenate(builder.inputs())
    arguments[unknowns] = builder.stopped(arguments[unknowns])
    return builder.piece(builder.call(node, arguments, outs[-1]))
