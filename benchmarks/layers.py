"""A training step through a batch of 256 MPC problems, forward and backward, in float64.

    pip install cvxpylayers qpax moreau && pip install --no-deps qpth mpc    # peers that are missing are left out
    python -m benchmarks.layers              # CPU time on one core, and errors against a plain loop of solves
    python -m benchmarks.layers --threads    # the gain in wall time from a second thread
    python -m benchmarks.layers --memory     # resident memory over 10,000 steps
"""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import psutil

from .layer_routes import CONVEX_PEERS, LAYERS, PEERS, Step, plain_loop
from .workloads.learning import TASKS, Task

WARM_UP = 16  # steps that fill a layer's memory, so that its search for starts costs what it does in the long run
ONE_CORE = {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1", "RAYON_NUM_THREADS": "1"}


def timed(step: Step, task: Task, first: int, last: int, clock: Callable[[], float]) -> float:
    """The median seconds of the steps from `first` to `last`."""
    seconds = []
    for k in range(first, last + 1):
        began = clock()
        step(task.weights_at(k))
        seconds.append(clock() - began)
    return float(np.median(seconds))


def compare(task: Task, rounds: int) -> dict[str, float]:
    """Prints a table, and returns each layer's gain over the fastest peer. A layer that is wrong gains nothing."""
    routes = {"plain loop": plain_loop} | LAYERS | PEERS | (CONVEX_PEERS if task.is_linear else {})
    seconds, right, reference = {}, {}, None
    print(f"{'':14}{'ms':>9}{'input error':>13}{'gradient error':>16}")
    for name, route in routes.items():
        try:
            step = route(task)
        except ImportError as error:
            print(f"{name:14} left out: {error}")
            continue
        for k in range(WARM_UP - 1 if name not in LAYERS else 0, WARM_UP):
            step(task.weights_at(k))
        seconds[name] = timed(step, task, WARM_UP, WARM_UP + rounds - 1, time.process_time)
        inputs, gradient = step(task.weights_at(WARM_UP + rounds))
        reference = reference or (inputs, gradient)
        errors = np.abs(inputs - reference[0]).max(), np.abs(gradient - reference[1]).max() / np.abs(gradient).max()
        right[name] = max(errors) < 1e-6
        print(f"{name:14}{1e3 * seconds[name]:9.0f}{errors[0]:13.0e}{errors[1]:16.0e}", flush=True)
    fastest = min((seconds[name] for name in seconds if name in PEERS | CONVEX_PEERS), default=0)
    return {name: fastest / seconds[name] if right.get(name) else 0 for name in LAYERS}


def thread_gain(task: Task, layer: str, rounds: int = 5) -> float:
    """Wall time on one thread over that on two. They take turns, so that a drift of the machine meets both."""
    steps = [LAYERS[layer](task, workers) for workers in (1, 2)]
    seconds = [[timed(step, task, k, k, time.perf_counter) for step in steps] for k in range(WARM_UP + rounds)]
    one, two = np.median(seconds[WARM_UP:], axis=0)
    return float(one / two)


def resident_megabytes(task: Task, layer: str, steps: int) -> list[float]:
    """After each tenth of the steps."""
    step, sizes = LAYERS[layer](task), []
    for k in range(1, steps + 1):
        step(task.weights_at(k))
        if k % max(1, steps // 10) == 0:
            sizes.append(psutil.Process().memory_info().rss / 2**20)
    return sizes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", nargs="*", default=TASKS, help=f"of {', '.join(TASKS)}")
    parser.add_argument("--rounds", type=int, default=3, help="the time is their median")
    parser.add_argument("--at-least", type=float, default=0, help="fail unless each layer gains this much")
    parser.add_argument("--threads", action="store_true")
    parser.add_argument("--memory", type=int, nargs="?", const=10_000, metavar="STEPS")
    args = parser.parse_args()
    os.environ.update(ONE_CORE)
    warnings.simplefilter("ignore")  # the peers'
    missed = False
    for name in args.tasks:
        task = Task(name)
        print(f"\n{name}: {task.n} variables")
        if args.threads:
            for layer in LAYERS:
                print(f"{layer}: two threads are {thread_gain(task, layer, 5 * args.rounds):.2f}x as fast as one")
        elif args.memory:
            for layer in LAYERS:
                sizes = resident_megabytes(task, layer, args.memory)
                print(f"{layer}: resident MB after each tenth:", *(f"{size:.1f}" for size in sizes), flush=True)
        else:
            gains = compare(task, args.rounds)
            print("over the fastest peer:", ", ".join(f"{layer} {gain:.1f}x" for layer, gain in gains.items()))
            missed |= min(gains.values()) < args.at_least
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
