"""The layer as a PyTorch module."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._core.inputs import as_numbers
from .._models.problem import Problem
from .arguments import NAMES, STARTS, full_shapes
from .core import NO_SECOND_DERIVATIVES, Core, Output


class Layer(torch.nn.Module):
    """Solves a problem for each sample of a batch, and passes gradients back to p and the bounds.

    Each sample starts from the nearest solution that the layer remembers. It computes on the CPU in float64, and
    returns tensors of its input's dtype on its input's device.

    Parameters
    ----------
    problem : Problem
        From any front end.
    guess : array_like, optional
        The x from which a sample starts when no solution is remembered. Zeros by default.
    on_failure : {"raise", "mark"}
        With "mark", a sample that is not solved has a false `success` and a zero gradient, and nothing is raised.
    workers : int
        The number of threads. The results do not depend on it.
    memory : int, optional
        How many solutions are remembered. By default 4,096, or as many as fit in 128 MiB.
    **options
        Those of `Solver`.

    Raises
    ------
    TypeError, ValueError
        If an argument or an option is unknown or out of range.

    Examples
    --------
    >>> import torch
    >>> from psqp_fast.torch import Layer
    >>> project = Layer(ps.from_numpy(lambda x, p: np.sum((x - p) ** 2), n=2, n_p=2, lbx=0))
    >>> points = torch.tensor([[1.0, -2.0], [3.0, 4.0]], requires_grad=True)
    >>> project(points).x.sum().backward()
    >>> points.grad
    tensor([[1., 0.],
            [1., 1.]])
    """

    def __init__(self, problem: Problem, *, guess: Any = None, on_failure: str = "raise", workers: int = 1,
                 memory: int | None = None, **options: Any) -> None:
        super().__init__()
        if isinstance(guess, Tensor):
            guess = _to_numpy(guess)
        self._core = Core(problem, guess, on_failure, workers, memory, options)

    def forward(self, p: Any = None, x0: Any = None, lam_x0: Any = None, lam_g0: Any = None, *,
                lbx: Any = None, ubx: Any = None, lbg: Any = None, ubg: Any = None) -> Output:
        """Solves each sample.

        Parameters
        ----------
        p : Tensor
            Of shape (n_p,) or (batch, n_p).
        x0, lam_x0, lam_g0 : Tensor, optional
            A start in place of the remembered ones, as for a new `Solver`. No gradient reaches it.
        lbx, ubx, lbg, ubg : Tensor, optional
            Bounds in place of the problem's, for this call. These and the starts broadcast over the batch.

        Returns
        -------
        Output
            The named tuple (x, f, g, success).

        Raises
        ------
        ValueError
            If a shape is wrong, or a sample has a NaN or bounds that cross.
        RuntimeError
            If a sample is not solved, and in the backward pass if its solution has no derivative.
        """
        given = dict(zip(NAMES, (p, x0, lam_x0, lam_g0, lbx, ubx, lbg, ubg), strict=True))
        call = torch.compiler.disable(_call) if torch.compiler.is_compiling() else _call
        return call(self._core, {name: value for name, value in given.items() if value is not None})

    @property
    def counts(self) -> dict[str, int]:
        """Since the last reset: samples, warm_starts, cold_starts, failed, kinks and without_gradient."""
        return dict(self._core.counts)

    def reset(self) -> None:
        """Forgets the remembered solutions and the counts."""
        self._core.reset()

    def extra_repr(self) -> str:
        return f"n={self._core.problem.n}, m={self._core.problem.m}"


def _call(core: Core, given: dict[str, Any]) -> Output:
    originals = [value for value in given.values() if isinstance(value, Tensor)]
    dtype = next((tensor.dtype for tensor in originals if tensor.is_floating_point()), torch.get_default_dtype())
    device = originals[0].device if originals else torch.device("cpu")
    tensors = {name: _on_host(name, value) for name, value in given.items()}
    shapes = full_shapes(core.problem, {name: tuple(tensor.shape) for name, tensor in tensors.items()})
    tensors.setdefault("p", torch.zeros(0, dtype=torch.float64, device="cpu"))
    x, f, g, success, _, _ = _Solve.apply(core, tuple(shapes), *(tensors[name].expand(shapes[name]) for name in shapes))
    # The cast comes first, since not every device has float64.
    return Output(x.to(dtype).to(device), f.to(dtype).to(device), g.to(dtype).to(device), success.to(device))


def _on_host(name: str, value: Any) -> Tensor:
    """In float64 on the CPU, by operations through which PyTorch takes the gradient back."""
    if not isinstance(value, Tensor):
        return torch.from_numpy(np.array(as_numbers(name, value)))
    if value.is_complex():
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
    return (value.detach() if name in STARTS else value).cpu().double()


def _to_numpy(tensor: Tensor) -> Any:
    return tensor.numpy(force=True)


class _Batched(torch.autograd.Function):
    """An operation on (core, names, *tensors), whose tensors share leading dimensions. `vmap` adds one to them."""

    @classmethod
    def vmap(cls, info: Any, in_dims: tuple[Any, ...], core: Core, names: tuple[str, ...],
             *tensors: Tensor) -> tuple[tuple[Tensor, ...], int]:
        stacked = (tensor.expand(info.batch_size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)
                   for tensor, dim in zip(tensors, in_dims[2:], strict=True))
        return cls.apply(core, names, *stacked), 0


class _Solve(_Batched):
    @staticmethod
    def forward(core: Core, names: tuple[str, ...], *arguments: Tensor) -> tuple[Tensor, ...]:
        output, table, state = core.forward(dict(zip(names, map(_to_numpy, arguments), strict=True)))
        return tuple(torch.from_numpy(array) for array in (*output, table, state))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.core, ctx.names = inputs[:2]
        _, _, _, success, table, state = output
        ctx.mark_non_differentiable(success, state)
        ctx.set_materialize_grads(False)
        # The table counts as an output that depends on the inputs. A second derivative then reaches `_PullBack` and
        # is refused, even where the seeds are constants.
        ctx.save_for_backward(table, state)

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor | None) -> tuple[Tensor | None, ...]:
        table, state = ctx.saved_tensors
        problem = ctx.core.problem
        shapes = (*state.shape, problem.n), state.shape, (*state.shape, problem.m)
        filled = [table.new_zeros(shape) if seed is None else seed for seed, shape in zip(seeds, shapes, strict=False)]
        wanted = tuple(name for name, needed in zip(ctx.names, ctx.needs_input_grad[2:], strict=True) if needed)
        gradients = dict(zip(wanted, _PullBack.apply(ctx.core, wanted, table, state, *filled), strict=True))
        return None, None, *map(gradients.get, ctx.names)


class _PullBack(_Batched):
    @staticmethod
    def forward(core: Core, wanted: tuple[str, ...], *tensors: Tensor) -> tuple[Tensor, ...]:
        table, state, on_x, on_f, on_g = map(_to_numpy, tensors)
        gradients = core.backward(table, state, on_x, on_f, on_g, wanted)
        return tuple(torch.from_numpy(gradients[name]) for name in wanted)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor) -> tuple[Tensor, ...]:
        raise NotImplementedError(NO_SECOND_DERIVATIVES)
