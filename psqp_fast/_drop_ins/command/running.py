"""`run`: replaces Ipopt in this process and in its children, and says at the end what came of it."""

import atexit
import multiprocessing.spawn
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..ipopt.executable import REACHED, note_reached, take_its_place
from ..ipopt.switch import Switch
from ..replacement import Replacement

NOT_REACHED = ("psqp_fast: no solve reached psqp_fast. The program asked neither CasADi, Pyomo nor cyipopt for Ipopt "
               "in this process or its workers, and started no `ipopt` from the PATH.")


def replace_everywhere(rescue: bool) -> None:
    """Lasts until Python ends, since a program's threads may solve after its main module is done."""
    folder = Path(tempfile.mkdtemp(prefix="psqp_fast-"))
    take_its_place(folder, rescue)
    atexit.register(_conclude, _replace(rescue), folder, os.getpid())
    # A forked worker inherits the replacement. One that multiprocessing starts afresh gets it with its first data.
    original = multiprocessing.spawn.get_preparation_data
    multiprocessing.spawn.get_preparation_data = lambda name: original(name) | {"psqp_fast": _Replaces(rescue)}


def _replace(rescue: bool) -> Switch:
    switch = Switch(rescue=rescue, on_first_solve=note_reached)
    Replacement(switch)
    return switch


class _Replaces:
    """Replaces Ipopt in the process that unpickles it."""

    def __init__(self, rescue: bool) -> None:
        self._rescue = rescue

    def __reduce__(self) -> tuple[Any, ...]:
        return _replace, (self._rescue,)


def _conclude(switch: Switch, folder: Path, process: int) -> None:
    if os.getpid() != process:
        return
    if not (folder / REACHED).exists():
        print(NOT_REACHED, file=sys.__stderr__)
    if switch.rescues:
        print(f"psqp_fast: the real Ipopt came to the rescue {switch.rescues} time{'s' * (switch.rescues > 1)} in this "
              "process.", file=sys.__stderr__)
    shutil.rmtree(folder, ignore_errors=True)
