"""Writes the answer as an AMPL solver does. The format is in D. M. Gay, "Hooking Your Solver to AMPL" (1997)."""

from pathlib import Path

import numpy as np

from ..._core.inputs import Vector
from ..._models.nl.reader import REAL_SUFFIX, Contents
from ..._result import Result
from ..ipopt.rates import bound_rates


def write(file: str, contents: Contents, result: Result | None, sense: float, message: str, code: int) -> None:
    """`result` is in the model's terms, or None if there is no point. `sense` is -1 if its f was maximized.

    The lines are where Ipopt has them, since some readers count them.
    """
    header = contents.header
    n, m = header.variables, header.constraints
    duals, values = ([], []) if result is None else ((0.0 - result.lam_g).tolist(), result.x.tolist())
    lines: list[object] = [" ", message, ""]
    if header.options:
        has_tolerance = header.tolerance is not None
        lines += ["Options", len(header.options) + 2 * has_tolerance, *header.options, m, len(duals), n, len(values)]
        lines += [header.tolerance] * has_tolerance
    lines += [*duals, *values, f"objno 0 {code}"]
    if result is not None:
        lower, upper = bound_rates(result.lam_x, sense)
        for name, rates, ends in (("ipopt_zU_out", upper, contents.upper), ("ipopt_zL_out", lower, contents.lower)):
            bounded = np.flatnonzero(np.isfinite(ends[:n])).tolist()
            lines += [f"suffix {REAL_SUFFIX} {len(bounded)} {len(name) + 1} 0 0", name]
            lines += [f"{i} {rate!r}" for i, rate in zip(bounded, rates[bounded].tolist(), strict=True)]
    Path(file).write_text("".join(f"{line}\n" for line in lines), encoding="ascii", errors="replace")


def solution_in(text: bytes, n: int) -> Vector | None:
    """The n values in a .sol file of text, if it reports a success."""
    lines = text.splitlines()
    end = next((k for k, line in enumerate(lines) if line.startswith(b"objno")), None)
    if end is None or int(lines[end].split()[2]) >= 100:
        return None
    return np.array([float(line) for line in lines[end - n:end]])
