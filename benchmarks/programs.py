"""Other people's programs, unedited: the CPU time of the whole process on Ipopt and under `python -m psqp_fast run`.

Each script runs in its own folder. The times include imports and child processes, so they need Ipopt to be installed as
the script expects. With --check, a third run under `compare` says whether the answers agree.
"""

import argparse
import os
import resource
import subprocess
import sys
from pathlib import Path

ANSWERS = ("Safe to", "Not safe", "Not known", "Nothing to", "Solve ")


def run(script: Path, *command: str) -> tuple[float, subprocess.CompletedProcess]:
    """The CPU seconds, and the process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *command, script.name], cwd=script.parent, capture_output=True, text=True,
                          errors="replace", env=os.environ | {"MPLBACKEND": "Agg"}, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="+", type=Path)
    parser.add_argument("--check", action="store_true")
    args = parser.parse_args()
    totals, broken = [0.0, 0.0], 0
    print(f"{'':50}{'Ipopt':>9}{'psqp_fast':>11}{'gain':>8}")
    for script in args.scripts:
        theirs, on_ipopt = run(script)
        if on_ipopt.returncode:
            print(f"{script.name:50} fails on Ipopt", flush=True)
            continue
        ours, on_ours = run(script, "-m", "psqp_fast", "run")
        if on_ours.returncode:
            broken += 1
            print(f"{script.name:50} fails on psqp_fast alone: {on_ours.stderr.strip().splitlines()[-1:]}", flush=True)
            continue
        totals = [totals[0] + theirs, totals[1] + ours]
        print(f"{script.name:50}{theirs:7.1f} s{ours:9.1f} s{theirs / ours:7.2f}x", flush=True)
        if args.check:
            report = run(script, "-m", "psqp_fast", "compare")[1].stdout.splitlines()
            print(*(f"    {line}" for line in report if line.startswith(ANSWERS)), sep="\n", flush=True)
    if totals[1]:
        print(f"{'all':50}{totals[0]:7.1f} s{totals[1]:9.1f} s{totals[0] / totals[1]:7.2f}x")
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
