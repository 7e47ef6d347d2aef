"""The PyTorch face: what autograd and `nn.Module` expect of it."""

import copy
import io

import numpy as np
import pytest
from layer_problems import BOUNDS, curved, disc, double_well, scalar

import psqp_fast as ps

torch = pytest.importorskip("torch")

from psqp_fast.torch import Layer  # noqa: E402

POINTS = [[2.0, 1.0], [0.3, 0.4]]


def tensor(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def projected(p):
    return p / p.norm(dim=-1, keepdim=True).clamp(min=1)


@pytest.mark.parametrize("kind", ["SX", "callbacks"])
def test_gradcheck_in_p_and_the_bounds(kind):
    layer = Layer(curved(kind))

    def solve(p, lbx, ubx, level, reach):
        rows = {"lbg": torch.cat([level, torch.tensor(BOUNDS["lbg"][1:])]), "ubg": torch.cat([level, reach])}
        return layer(p, lbx=lbx, ubx=ubx, **rows)[:3]

    inputs = [[[1, 0.3, 1.2], [-1, 0.2, 1.5]], BOUNDS["lbx"], [BOUNDS["ubx"]] * 2, [0.0], [0.0, 9.0]]
    assert torch.autograd.gradcheck(solve, list(map(tensor, inputs)))


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("shape", [(2,), (3, 2), (2, 3, 2)])
def test_dtype_device_and_shape_are_kept(dtype, shape):
    p = torch.full(shape, 2.0, dtype=dtype, requires_grad=True)
    out = Layer(disc())(p, ubg=2)
    assert [tuple(part.shape) for part in out] == [shape, shape[:-1], (*shape[:-1], 1), shape[:-1]]
    assert [part.dtype for part in out] == [dtype, dtype, dtype, torch.bool]
    assert all(part.device == p.device for part in out)
    out.f.sum().backward()
    torch.testing.assert_close(p.grad, torch.full_like(p, 2))


def test_lists_integers_and_no_parameters():
    assert Layer(disc())([3, 0]).x.tolist() == Layer(disc())(torch.tensor([3, 0])).x.tolist() == pytest.approx([1, 0])
    limit = tensor(0.5)
    Layer(scalar(lambda x, p: (x - 1) ** 2, 0))(ubx=limit).x.sum().backward()
    assert limit.grad == 1
    for p, error, words in [(None, ValueError, "p is missing"), ("ab", TypeError, "p must hold real numbers"),
                            (torch.zeros(2, dtype=torch.complex64), TypeError, "p must hold real numbers")]:
        with pytest.raises(error, match=words):
            Layer(disc())(p)


def test_two_forward_passes_before_a_backward_one():
    layer, p = Layer(disc()), tensor(POINTS)
    first = layer(p).x
    loss = (layer(2 * first.flip(-1) + p).x * first).sum()
    layer.reset()
    expected = torch.autograd.grad((projected(2 * projected(p).flip(-1) + p) * projected(p)).sum(), p)[0]
    for _ in range(2):
        torch.testing.assert_close(torch.autograd.grad(loss, p, retain_graph=True)[0], expected)


def test_changing_the_input_or_the_output_in_place_leaves_the_gradient_right():
    layer, p = Layer(disc()), tensor(POINTS)
    given = p.clone()
    x = layer(given).x
    given.zero_()
    x.mul_(3).sum().backward()
    torch.testing.assert_close(p.grad, torch.autograd.grad(3 * projected(p).sum(), p)[0])


def test_a_model_survives_deepcopy_and_saving():
    model = torch.nn.Sequential(torch.nn.Linear(1, 2), Layer(double_well(), guess=torch.tensor(-1.0)))
    model.load_state_dict({"0.weight": torch.zeros(2, 1), "0.bias": torch.tensor([0.0, 1])})
    model[1]([0, 1], x0=1)
    file = io.BytesIO()
    torch.save(model, file)
    file.seek(0)
    for other in (copy.deepcopy(model), torch.load(file, weights_only=False)):
        out = other(torch.ones(1))
        out.x.backward()
        assert out.x.item() == 1 and other[0].bias.grad.tolist() == pytest.approx([-1 / 8, 0])
        other[1].reset()
        assert other(torch.ones(1)).x.item() == -1
    assert model[1].counts["samples"] == 1
    lambdas = Layer(ps.Problem(n=1, objective=lambda x, p: (x[0] - p[0]) ** 2))
    assert copy.deepcopy(lambdas)([2.0]).x.item() == pytest.approx(2)


def test_failures_raise_or_are_marked():
    p, radii = tensor(POINTS), torch.tensor([[-1.0], [1.0]])
    with pytest.raises(RuntimeError, match="sample 0 was not solved"):
        Layer(disc())(p, ubg=radii)
    out = Layer(disc(), on_failure="mark")(p, ubg=radii)
    out.x.sum().backward()
    assert out.success.tolist() == [False, True]
    np.testing.assert_allclose(p.grad, [[0, 0], [1, 1]])


@pytest.mark.parametrize("loss", [lambda x, p: x.sum() + (p**2).sum(), lambda x, p: (x**2).sum()],
                         ids=["constant seeds", "seeds that depend on x"])
def test_second_derivatives_are_refused(loss):
    layer = Layer(disc())
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.functional.hessian(lambda p: loss(layer(p).x, p), tensor(POINTS[0]))


def test_function_transforms():
    layer, p = Layer(disc()), tensor(POINTS).detach()
    found = torch.func.vmap(torch.func.jacrev(lambda row: layer(row).x))(p)
    torch.testing.assert_close(found, torch.func.vmap(torch.func.jacrev(projected))(p))
    with torch.inference_mode():
        torch.testing.assert_close(layer(p).x, projected(p))
