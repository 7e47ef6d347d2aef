"""Ways to take one training step of a `Task`: our layers, a plain loop, and other libraries.

A route takes a task and returns a `Step`, which maps the weights to the first inputs and the gradient of the loss.
"""

import contextlib
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import psqp_fast as ps

from .workloads.learning import BATCH, HORIZON, Task

Step = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def plain_loop(task: Task) -> Step:
    solver = ps.Solver(task.problem())

    def step(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs, gradient = [], np.zeros(len(weights))
        for state, seed in zip(task.states, task.seeds, strict=True):
            inputs.append(solver.solve(np.append(state, weights)).x[:task.nu])
            gradient += solver.sensitivity().adjoint(np.append(seed, np.zeros(task.n - task.nu)))[task.nx:]
        return np.array(inputs), gradient

    return step


def torch_step(task: Task, first_inputs: Callable) -> Step:
    import torch

    torch.set_num_threads(1)
    seeds = torch.tensor(task.seeds)

    def step(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        leaf = torch.tensor(weights, requires_grad=True)
        with contextlib.redirect_stdout(io.StringIO()):
            inputs = first_inputs(leaf)
            (inputs * seeds).sum().backward()
        return inputs.detach().numpy(), leaf.grad.numpy()

    return step


def jax_step(task: Task, first_inputs: Callable) -> Step:
    import jax

    def loss(weights: Any) -> tuple[Any, Any]:
        inputs = first_inputs(weights)
        return (inputs * task.seeds).sum(), inputs

    compiled = jax.jit(jax.grad(loss, has_aux=True))

    def step(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            gradient, inputs = compiled(weights)
        return np.asarray(inputs), np.asarray(gradient)

    return step


def torch_layer(task: Task, workers: int = 1) -> Step:
    import torch

    from psqp_fast.torch import Layer

    layer, states = Layer(task.problem(), workers=workers), torch.tensor(task.states)
    return torch_step(task, lambda weights: layer(torch.cat([states, weights.expand(BATCH, -1)], 1)).x[:, :task.nu])


def jax_layer(task: Task, workers: int = 1) -> Step:
    import jax.numpy as jnp

    from psqp_fast.jax import Layer

    layer = Layer(task.problem(), workers=workers)
    return jax_step(task, lambda weights: layer(jnp.c_[task.states, jnp.tile(weights, (BATCH, 1))]).x[:, :task.nu])


def mpc_pytorch(task: Task) -> Step:
    """Each sample starts from its own last answer."""
    import torch
    from mpc import mpc

    class Dynamics(torch.nn.Module):
        def forward(self, x: Any, u: Any) -> Any:
            return torch.stack(task.step(torch, x.unbind(-1), u.unbind(-1)), -1)

    torch.set_default_dtype(torch.float64)
    dynamics: Any = Dynamics()
    if task.is_linear:
        dynamics = mpc.LinDx(torch.tensor(np.c_[task.A, task.B]).repeat(HORIZON, BATCH, 1, 1), None)
    last = None

    def first_inputs(weights: Any) -> Any:
        nonlocal last
        cost = mpc.QuadCost(torch.diag(weights).repeat(HORIZON + 1, BATCH, 1, 1),
                            torch.zeros(HORIZON + 1, BATCH, len(weights)))
        controller = mpc.MPC(task.nx, task.nu, HORIZON + 1, -task.limit, task.limit, u_init=last, lqr_iter=30, eps=1e-5,
                             verbose=-1, grad_method=mpc.GradMethods.AUTO_DIFF, exit_unconverged=False,
                             detach_unconverged=False, n_batch=BATCH)
        inputs = controller(torch.tensor(task.states), cost, dynamics)[1]
        last = inputs.detach()
        return inputs[0]

    return torch_step(task, first_inputs)


def condensed_qp(task: Task, library: Any, weights: Any) -> tuple[Any, Any, Any, Any]:
    """The linear task in its inputs alone: H, a row of slopes for each sample, and G and h of G u <= h."""
    powers = [np.linalg.matrix_power(task.A, k) for k in range(HORIZON + 1)]
    free = library.asarray(np.vstack(powers[1:]))
    forced = library.asarray(np.block([[powers[i - j] @ task.B if i >= j else np.zeros_like(task.B)
                                        for j in range(HORIZON)] for i in range(HORIZON)]))
    weighted = forced.T * library.tile(weights[:task.nx], (HORIZON,))
    hessian = weighted @ forced + library.diag(library.tile(weights[task.nx:], (HORIZON,)))
    box = np.kron([[1], [-1]], np.eye(HORIZON * task.nu))
    return (hessian, library.asarray(task.states) @ (weighted @ free).T, library.asarray(box),
            library.asarray(np.full(len(box), task.limit)))


def qpth(task: Task) -> Step:
    import torch
    from qpth.qp import QPFunction

    def first_inputs(weights: Any) -> Any:
        hessian, *rest = condensed_qp(task, torch, weights)
        each = hessian.expand(BATCH, -1, -1)  # or qpth would average its gradient over the batch
        nothing = torch.empty(0, dtype=torch.float64)
        return QPFunction(verbose=-1, check_Q_spd=False)(each, *rest, nothing, nothing)[:, :task.nu]

    return torch_step(task, first_inputs)


def qpax(task: Task) -> Step:
    import jax
    from qpax import solve_qp_primal

    def first_inputs(weights: Any) -> Any:
        hessian, slopes, box, limits = condensed_qp(task, jax.numpy, weights)

        def solve(slope: Any) -> Any:
            return solve_qp_primal(hessian, slope, box[:0], limits[:0], box, limits, solver_tol=1e-7, target_kappa=1e-7)

        return jax.vmap(solve)(slopes)[:, :task.nu]

    return jax_step(task, first_inputs)


def cvxpylayers(task: Task) -> Step:
    import cvxpy as cp
    import torch
    from cvxpylayers.torch import CvxpyLayer

    states, inputs = cp.Variable((task.nx, HORIZON + 1)), cp.Variable((task.nu, HORIZON))
    first, roots = cp.Parameter(task.nx), cp.Parameter(task.nx + task.nu)
    cost = cp.sum_squares(cp.diag(roots) @ cp.vstack([states[:, 1:], inputs]))
    rows = [states[:, 0] == first, states[:, 1:] == task.A @ states[:, :-1] + task.B @ inputs,
            inputs <= task.limit, inputs >= -task.limit]
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cost), rows), [first, roots], [inputs])
    one_core = {"n_jobs_forward": 1, "n_jobs_backward": 1}
    return torch_step(task, lambda w: layer(torch.tensor(task.states), w.sqrt(), solver_args=one_core)[0][:, :, 0])


def moreau(task: Task) -> Step:
    import moreau.torch
    import torch

    nx, nu, n = task.nx, task.nu, task.n
    inputs = sp.kron(sp.eye(HORIZON), np.eye(nu, nu + nx))
    dynamics = (sp.kron(sp.eye(HORIZON), np.c_[-task.B, np.eye(nx)])
                - sp.kron(sp.eye(HORIZON, k=-1), np.c_[np.zeros_like(task.B), task.A]))
    rows = sp.vstack([dynamics, inputs, -inputs], "csr")
    rows.eliminate_zeros()
    sides = np.c_[task.states @ task.A.T, np.zeros((BATCH, (HORIZON - 1) * nx)),
                  np.full((BATCH, 2 * HORIZON * nu), task.limit)]
    cones = moreau.Cones(num_zero_cones=HORIZON * nx, num_nonneg_cones=2 * HORIZON * nu)
    solver = moreau.torch.Solver(n, rows.shape[0], torch.arange(n + 1), torch.arange(n), torch.tensor(rows.indptr),
                                 torch.tensor(rows.indices), cones, moreau.Settings(device="cpu", batch_size=BATCH))
    data = [torch.tensor(part) for part in (rows.data, np.zeros((BATCH, n)), sides)]
    return torch_step(task, lambda weights: solver.solve(weights.roll(nu).repeat(HORIZON), *data).x[:, :nu])


def pounce(task: Task) -> Step:
    import jax
    import jax.numpy as jnp
    from pounce.jax import JaxProblem

    jax.config.update("jax_enable_x64", True)
    nx, nu = task.nx, task.nu

    def objective(stages: Any, p: Any) -> Any:
        return (stages.reshape(HORIZON, -1) ** 2 * jnp.roll(p[nx:], nu)).sum() / 2

    def dynamics(stages: Any, p: Any) -> Any:
        inputs, states = jnp.split(stages.reshape(HORIZON, -1), [nu], axis=1)
        before = jnp.vstack([p[:nx], states[:-1]])
        if task.is_linear:
            return (states - before @ task.A.T - inputs @ task.B.T).ravel()
        return (states - jnp.stack(task.step(jnp, before.T, inputs.T), 1)).ravel()

    level = np.zeros(HORIZON * nx)
    problem = JaxProblem(f=objective, g=dynamics, n=task.n, m=len(level), p_example=np.r_[task.states[0], task.weights],
                         lb=-task.upper, ub=task.upper, cl=level, cu=level, sparse=True,
                         options={"print_level": 0, "tol": 1e-8})

    def first_inputs(weights: Any) -> Any:
        return problem.batched_solve(jnp.c_[task.states, jnp.tile(weights, (BATCH, 1))], np.zeros(task.n))[:, :nu]

    return jax_step(task, first_inputs)


LAYERS = {"torch": torch_layer, "jax": jax_layer}
PEERS = {"mpc.pytorch": mpc_pytorch, "pounce": pounce}
CONVEX_PEERS = {"qpax": qpax, "moreau": moreau, "qpth": qpth, "cvxpylayers": cvxpylayers}
