"""Ipopt's executable: finds the real one, and puts ours in its place on the PATH."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from .switch import NoIpopt

FOLDER = "PSQP_FAST_RUN"  # the environment variable for the folder that `run` shares with its child processes
RESCUE = "PSQP_FAST_RESCUE"  # is set for them under --rescue
REACHED = "reached"  # the file in that folder which says that a solve has reached us


def path_without_ours() -> str:
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    return os.pathsep.join(folder for folder in folders if folder != os.environ.get(FOLDER))


def real_executable() -> str:
    found = shutil.which("ipopt", path=path_without_ours())
    if found is None:
        raise NoIpopt("there is no ipopt on the PATH")
    return found


def take_its_place(folder: Path, rescue: bool) -> None:
    """From now on, a child process that is started as `ipopt` is `psqp`."""
    script = folder / "ipopt"
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m psqp_fast._drop_ins.ampl "$@"\n')
    script.chmod(0o755)
    os.environ["PATH"] = os.pathsep.join([str(folder), path_without_ours()])
    os.environ[FOLDER] = str(folder)
    os.environ[RESCUE] = "1" if rescue else ""


def note_reached() -> None:
    """Tells `run`, from any of its processes."""
    folder = os.environ.get(FOLDER)
    if folder and os.path.isdir(folder):
        Path(folder, REACHED).touch()
