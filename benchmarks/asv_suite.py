"""The suite for airspeed velocity.

    asv run --python=same       # the installed psqp_fast
    asv run --python=same -q    # each benchmark once, to see that it runs
    asv continuous main HEAD    # two commits, each built in an environment of its own
"""

from typing import ClassVar

import casadi as ca
import numpy as np
import pyomo.environ as pyo

import psqp_fast as ps
import psqp_fast.cyipopt

from . import cyipopt_sequences, drop_ins, layers, pyomo_sequences, qp_sequences, quasi_newton, rebuilt, set_up, suites
from .judge import point_of
from .kernels import kernels
from .layer_routes import LAYERS
from .peers import first_solution
from .sequence import start_from
from .workloads import HARD, MATRICES, STANDARD, cops, heat
from .workloads.learning import TASKS, Task

SEQUENCES = STANDARD | HARD
COPS = {family.__name__: (family, sizes[0]) for family, sizes in cops.SIZES.items()}


class Sequences:
    params: ClassVar = list(SEQUENCES)
    param_names: ClassVar = ["workload"]
    timeout = 300

    def setup_cache(self) -> dict[str, dict]:
        """Runs once, in a process of its own, so that Ipopt's memory is not counted as ours."""
        return {name: first_solution(build()) for name, build in SEQUENCES.items()}

    def setup(self, firsts: dict[str, dict], name: str) -> None:
        self.work, self.first = SEQUENCES[name](), firsts[name]
        self.solver = ps.Solver(ps.from_casadi(self.work.nlp, **self.work.bounds))

    def follow(self) -> list[dict]:
        """The statistics of each step after the first."""
        result, stats = self.solver.solve(self.work.params[0], **start_from(self.first)), []
        for p in self.work.params[1:]:
            result = self.solver.solve(p, **start_from(point_of(result), self.work.shift))
            assert result.success, result.message  # or a failure would pass for a speed-up
            stats.append(result.stats)
        return stats

    def time_sequence(self, *_: object) -> None:
        self.follow()

    def peakmem_sequence(self, *_: object) -> None:
        self.follow()

    def track_factorizations_per_problem(self, *_: object) -> float:
        return float(np.mean([stats["factorizations"] for stats in self.follow()]))

    def track_evaluations_per_problem(self, *_: object) -> float:
        return float(np.mean([stats["evaluations"] for stats in self.follow()]))

    def time_cold_start(self, *_: object) -> None:
        self.solver.reset()
        assert self.solver.solve(self.work.params[0], x0=self.work.x0).success

    def time_set_up(self, *_: object) -> None:
        problem = ps.from_casadi(self.work.nlp, **self.work.bounds)
        ps.Solver(problem).solve(self.work.params[0], **start_from(self.first))


class ColdStarts:
    """Each family of COPS at its least size, the models of dense matrices, and a grid of 45,000 variables."""

    params: ClassVar = [*COPS, *MATRICES, "heat150"]
    param_names: ClassVar = ["problem"]
    timeout = 300

    def setup(self, name: str) -> None:
        if name in COPS:
            case = suites.from_model(*COPS[name])
            nlp, self.x0, (self.p, bounds) = case.nlp, case.x0, case.steps[0]
        else:
            work = MATRICES[name]() if name in MATRICES else heat(150, 2)
            nlp, self.x0, self.p, bounds = work.nlp, work.x0, work.params[0], work.bounds
        self.solver = ps.Solver(ps.from_casadi(nlp, **bounds))

    def solve(self) -> ps.Result:
        self.solver.reset()
        result = self.solver.solve(self.p, x0=self.x0)
        assert result.success, result.message
        return result

    def time_cold_start(self, _: str) -> None:
        self.solve()

    def track_iterations(self, _: str) -> int:
        return self.solve().stats["iterations"]


class SmallModels:
    params: ClassVar = list(set_up.MODELS)
    param_names: ClassVar = ["model"]

    def setup(self, name: str) -> None:
        self.nlp, self.inputs = set_up.MODELS[name]()
        set_up.pay("psqp_fast", name)  # so that no import is timed

    def time_set_up(self, _: str) -> None:
        ps.nlpsol("solver", "ipopt", self.nlp)

    def time_set_up_and_solve(self, _: str) -> None:
        ps.nlpsol("solver", "ipopt", self.nlp)(**self.inputs)


class LongSum:
    """A model whose Hessian is dense: its set-up and its solve."""

    params: ClassVar = ["SX", "MX"]
    param_names: ClassVar = ["kind"]

    def time_long_sum(self, kind: str) -> None:
        x = getattr(ca, kind).sym("x", 50_000)
        assert ps.Solver(ps.from_casadi({"x": x, "f": (ca.sum1(x) - 1) ** 2 + ca.sumsqr(x)})).solve().success


class DropIns:
    """The cartpole loop through each way in. For an Opti, `set_value` is timed too."""

    params: ClassVar = list(drop_ins.WAYS)
    param_names: ClassVar = ["way"]
    number = 1  # each loop needs a new `setup`

    def setup(self, way: str) -> None:
        self.work = work = STANDARD["cartpole"]()
        x0 = ps.Solver(ps.from_casadi(work.nlp, **work.bounds)).solve(work.params[0], work.x0).x
        self.ready = drop_ins.WAYS[way](work, x0)

    def time_sequence(self, _: str) -> None:
        for p in self.work.params[1:]:
            self.ready(p)()


class RebuiltModels:
    params: ClassVar = list(rebuilt.WAYS)
    param_names: ClassVar = ["way"]

    def track_step_with_set_up(self, way: str) -> float:
        return rebuilt.run(rebuilt.WAYS[way], replaced=True)[0]

    track_step_with_set_up.unit = "seconds"


class Callbacks:
    """Sequences through cyipopt's interface, and natively without a Hessian."""

    params: ClassVar = ["vehicle", "opf118"]
    param_names: ClassVar = ["workload"]

    def setup(self, name: str) -> None:
        self.work = STANDARD[name]()
        self.callbacks, self.first = cyipopt_sequences.Callbacks(self.work), first_solution(self.work)

    def time_cyipopt(self, _: str) -> None:
        assert not cyipopt_sequences.run(psqp_fast.cyipopt, {}, self.callbacks, self.work, 10)[:, -1].any()

    def track_gradients_per_problem(self, _: str) -> float:
        calls, passed = quasi_newton.sequence(self.work, self.first)
        assert passed == len(calls)
        return float(np.mean(calls))


class Pyomo:
    params: ClassVar = list(pyomo_sequences.MODELS)
    param_names: ClassVar = ["model"]
    number = 1  # each loop needs a new `setup`

    def setup(self, name: str) -> None:
        self.model, self.parameter, self.advance = pyomo_sequences.MODELS[name]()
        self.solver = pyo.SolverFactory("psqp")
        self.solver.solve(self.model)

    def time_sequence(self, _: str) -> None:
        rng = np.random.default_rng(0)
        for _step in range(10):
            self.parameter.store_values(self.advance(self.model, rng))
            pyo.assert_optimal_termination(self.solver.solve(self.model))


class Layers:
    """A training step through 256 MPC problems, forward and backward."""

    params: ClassVar = [list(TASKS), list(LAYERS)]
    param_names: ClassVar = ["task", "framework"]
    timeout = 120

    def setup(self, name: str, framework: str) -> None:
        self.task = Task(name)
        try:
            self.step = LAYERS[framework](self.task)
        except ImportError as error:
            raise NotImplementedError(error) from None  # asv then skips it
        for k in range(layers.WARM_UP):
            self.step(self.task.weights_at(k))
        self.count = layers.WARM_UP

    def time_training_step(self, *_: object) -> None:
        self.count += 1
        self.step(self.task.weights_at(self.count))

    def track_gain_from_a_second_thread(self, _: str, framework: str) -> float:
        return layers.thread_gain(self.task, framework)

    track_gain_from_a_second_thread.unit = "times"


class QpSequences:
    params: ClassVar = list(qp_sequences.SEQUENCES)
    param_names: ClassVar = ["sequence"]

    def setup(self, name: str) -> None:
        self.sequence = qp_sequences.SEQUENCES[name]()[0]

    def track_step(self, _: str) -> float:
        return qp_sequences.run(self.sequence, qp_sequences.by_psqp)[0]

    track_step.unit = "seconds"


class Factors:
    params: ClassVar = [["chain", "heat50"], ["qdldl", "supernodal"]]
    param_names: ClassVar = ["workload", "linear_solver"]

    def setup(self, name: str, linear_solver: str) -> None:
        work = STANDARD[name]()
        solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds), linear_solver=linear_solver)
        assert solver.solve(work.params[0], x0=work.x0).success
        self.factorize = kernels(solver)["factorization"]

    def time_factorization(self, *_: object) -> None:
        self.factorize()


class Kernels:
    params: ClassVar = [list(STANDARD), ["derivatives", "hessian", "factorization", "solve", "row_out_and_in"]]
    param_names: ClassVar = ["workload", "kernel"]

    def setup(self, name: str, kernel: str) -> None:
        work = STANDARD[name]()
        solver = ps.Solver(ps.from_casadi(work.nlp, **work.bounds))
        assert solver.solve(work.params[0], x0=work.x0).success
        self.call = kernels(solver)[kernel]

    def time_kernel(self, *_: object) -> None:
        self.call()
