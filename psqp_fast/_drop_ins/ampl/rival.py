"""Runs the real Ipopt on a .nl file, to compare the two or to rescue a failure."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import NamedTuple, TextIO

from ..ipopt.executable import RESCUE, real_executable
from ..ipopt.options import split_own
from ..ipopt.switch import Answer, NoIpopt, Switch, Trial, Witness
from .arguments import Request, Wanted
from .attempt import Attempt
from .sol import solution_in


class Ending(NamedTuple):
    solution: bytes  # the .sol file, which is empty if Ipopt wrote none
    log: str
    seconds: float


def rescue(switch: Switch, request: Request, environment: Mapping[str, str], out: TextIO, cause: str) -> bool:
    """Whether Ipopt has answered in our place."""
    what = f"{request.stub}.nl"
    try:
        ending = _on_ipopt(request, environment)
    except NoIpopt as error:
        switch.report_no_rescue(what, error)
        return False
    switch.report_rescue(what, cause)
    out.write(ending.log)
    if ending.solution and request.wanted & Wanted.FILE:
        Path(request.solution_file).write_bytes(ending.solution)
    return bool(ending.solution)


def compare(witness: Witness, request: Request, environment: Mapping[str, str], attempt: Attempt,
            seconds: float) -> None:
    header = attempt.contents.header

    def repeat() -> Answer:
        ending = _on_ipopt(request, environment, ("output_file",))
        x = solution_in(ending.solution, header.variables)
        if x is None:
            return Answer(ending.seconds, False, "failed")
        return Answer(ending.seconds, True, "solved", attempt.objective_at(x), x)

    def save(stem: Path) -> str:
        stem.with_suffix(".opt").write_text("".join(f"{name} {value}\n" for name, value in request.options.items()))
        return str(shutil.copy(f"{request.stub}.nl", stem.with_suffix(".nl")))

    ours = Answer(seconds, attempt.success, attempt.cause)
    if attempt.result is not None:
        ours = ours._replace(f=attempt.sense * attempt.result.f, x=attempt.result.x)
    theirs = witness.aside(repeat)
    witness.record(Trial(attempt, "a .nl file", header.variables, header.constraints, ours, theirs, save))


def _on_ipopt(request: Request, environment: Mapping[str, str], left_out: tuple[str, ...] = ()) -> Ending:
    """The request's own .sol file is left alone. Raises NoIpopt."""
    options = [f'{name}="{value}"' if " " in value else f"{name}={value}"
               for name, value in split_own(request.options)[0].items() if name not in left_out]
    environment = {**environment, "ipopt_options": "", RESCUE: ""}  # it may be a link to `psqp`, which must not go on
    with tempfile.TemporaryDirectory() as folder:
        file = Path(shutil.copy(f"{request.stub}.nl", Path(folder, "model.nl")))
        command = [real_executable(), str(file), "-AMPL", *options]
        began = perf_counter()
        done = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace", check=False)
        seconds = perf_counter() - began
        if done.returncode:
            raise NoIpopt(f"it ended with the code {done.returncode}: {(done.stderr or done.stdout).strip()[-200:]}")
        solution = file.with_suffix(".sol")
        return Ending(solution.read_bytes() if solution.exists() else b"", done.stdout, seconds)
