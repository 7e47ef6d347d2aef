"""A sequence of related NLPs: a CasADi model with a fixed list of parameter values."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

CACHE = Path(tempfile.gettempdir()) / "psqp-benchmarks"  # for what Ipopt has recorded
QUIET_IPOPT = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def cached(name: str, write: Callable[[Path], object]) -> Path:
    """A file in the cache, written on first use. Other processes never see it half written."""
    file, draft = CACHE / name, CACHE / f"{os.getpid()}-{name}"
    if not file.exists():
        CACHE.mkdir(exist_ok=True)
        write(draft)
        draft.replace(file)
    return file


@dataclass
class Workload:
    nlp: dict  # x, p, f, g
    bounds: dict  # lbx, ubx, lbg, ubg
    x0: np.ndarray  # cold start for params[0]
    params: np.ndarray  # one row per problem
    shift: tuple | None = None  # index arrays (x, g) that move a solution one stage ahead
    ocp: dict = field(default_factory=dict)  # stage data, for structure-exploiting peers
