"""The one switch: puts psqp_fast in the place of Ipopt on every route to it."""

import functools
from contextlib import ExitStack
from typing import Any

from .._core.options import Options
from .casadi import routes as casadi
from .cyipopt import routes as cyipopt
from .import_hook import AfterImport
from .ipopt import translate
from .ipopt.patches import Patches
from .ipopt.switch import ACTIVE, Switch
from .pyomo import routes as pyomo

UNDO = ExitStack()  # of all the routes, when the last replacement ends


def replace_ipopt(*, rescue: bool = False, **options: Any) -> "Replacement":
    """From now on, CasADi, Pyomo and cyipopt run on psqp_fast wherever a program asks them for Ipopt.

    None of them is imported by this, and neither Ipopt nor cyipopt needs to be installed.

    Parameters
    ----------
    rescue : bool
        Whether a solve that fails, or an Ipopt that cannot be replaced, goes to the real Ipopt. Each such case is
        reported on stderr.
    **options
        Those of `Solver`, and `start`. They win over the program's own.

    Returns
    -------
    Replacement
        The end of a `with` block on it undoes the replacement.

    Raises
    ------
    TypeError, ValueError
        For an unknown option, or an invalid value.

    Examples
    --------
    >>> with ps.replace_ipopt():
    ...     from cyipopt import minimize_ipopt
    ...     minimize_ipopt(lambda x: (x[0] - 2) ** 2, [0.0]).x.round(6)
    array([2.])
    """
    if not isinstance(rescue, bool):
        raise TypeError(f"rescue must be True or False, not {rescue!r}")
    Options.of(translate({"option_file_name": ""}, options).solver)
    return Replacement(Switch(options, rescue))


class Replacement:
    """In effect from its making until the end of a `with` block on it."""

    def __init__(self, switch: Switch) -> None:
        self._switch = switch
        if not ACTIVE:
            try:
                _open_routes()
            except BaseException:
                UNDO.close()
                raise
        ACTIVE.append(switch)

    def __enter__(self) -> "Replacement":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._switch in ACTIVE:
            ACTIVE.remove(self._switch)
            casadi.forget(self._switch)
            if not ACTIVE:
                UNDO.close()


def _open_routes() -> None:
    patches = Patches()
    UNDO.callback(patches.undo)
    hook = AfterImport({name: functools.partial(patch, patches)
                        for name, patch in (casadi.ROUTES | pyomo.ROUTES).items()})
    UNDO.callback(hook.remove)
    hook.install()
    UNDO.callback(cyipopt.withdraw)
    cyipopt.provide(patches)
