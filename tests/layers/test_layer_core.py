"""The core that both layers share, against closed forms, differences and plain solves. It needs neither framework."""

import copy
import math
import pickle
import threading
import tracemalloc
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from layer_problems import BOUNDS, curved, disc, double_well, pendulum, scalar
from planted import plant

import psqp_fast as ps
from psqp_fast._ext.samples import nearest_keys
from psqp_fast._layers.arguments import full_shapes
from psqp_fast._layers.core import Core
from psqp_fast._layers.records import REGULAR, Records

INF = np.inf


class Layer:
    """The least face that the core needs."""

    def __init__(self, problem, guess=None, on_failure="raise", workers=1, memory=None, **options):
        self.core = Core(problem, guess, on_failure, workers, memory, options)

    @property
    def counts(self):
        return self.core.counts

    def __call__(self, p, **given):
        given = {name: np.asarray(value, float) for name, value in {"p": p, **given}.items()}
        shapes = full_shapes(self.core.problem, {name: value.shape for name, value in given.items()})
        self.out, *self.kept = self.core.forward({name: np.broadcast_to(given[name], shapes[name]) for name in shapes})
        return self.out

    def gradient(self, x=0.0, f=0.0, g=0.0, of=("p",)):
        seeds = (np.broadcast_to(seed, like.shape) for seed, like in zip((x, f, g), self.out, strict=False))
        return self.core.backward(*self.kept, *seeds, of)

    def jacobian(self, of="p"):
        return np.array([self.gradient(seed, of=[of])[of] for seed in np.eye(self.core.problem.n)])


def exactly(value, tol=1e-10):
    return pytest.approx(np.array(value, float), rel=tol, abs=tol)


def test_projection_on_a_disc():
    layer, p = Layer(disc()), np.random.default_rng(0).uniform(-2, 2, (300, 2))
    out, radius = layer(p), np.linalg.norm(p, axis=1, keepdims=True)
    outside, unit = radius > 1, p / radius
    assert out.x == exactly(np.where(outside, unit, p)) and out.success.all()
    assert out.f == exactly(np.maximum(radius[:, 0] - 1, 0) ** 2) and out.g == exactly(np.minimum(radius**2, 1))
    assert layer.gradient(x=[1, 0])["p"] == exactly(np.where(outside, ([1, 0] - unit[:, :1] * unit) / radius, [1, 0]))
    assert layer.gradient(f=1)["p"] == exactly(2 * (p - out.x))
    assert layer.gradient(g=1)["p"] == exactly(2 * p * ~outside)
    assert layer.counts["cold_starts"] == 1 and layer.counts["kinks"] == 0


@pytest.mark.parametrize("kind", ["SX", "MX", "callbacks", "values", "twice"])
def test_gradients_in_p_and_in_every_bound_agree_with_differences(kind):
    layer, rng = Layer(curved(kind), tol=1e-9), np.random.default_rng(0)
    given = {"p": np.array([[1, 0.3, 1.2], [-1, 0.2, 1.5], [0.1, 0.1, 4]])}
    given |= {name: np.tile(value, (3, 1)) for name, value in BOUNDS.items()}
    if kind == "twice":
        given |= {name: np.tile(given[name], 2) for name in ("lbg", "ubg")}
    seeds = [rng.standard_normal(part.shape) for part in layer(**given)[:3]]
    gradients = layer.gradient(*seeds, of=list(given))

    accuracy = 1e-4 if kind in ("values", "twice") else 1e-6  # those solutions are only as good as `tol`

    def losses(step):
        out = layer(**{name: value + step.get(name, 0) for name, value in given.items()})
        return (out.x * seeds[0]).sum(1) + out.f * seeds[1] + (out.g * seeds[2]).sum(1)

    for names in (["p"], ["lbx"], ["ubx"], ["lbg", "ubg"]):  # the bounds of an equality can only move together
        along = np.tile(rng.standard_normal(3), 2)[:given[names[0]].shape[1]]
        differences = (losses(dict.fromkeys(names, 1e-4 * along)) - losses(dict.fromkeys(names, -1e-4 * along))) / 2e-4
        assert np.abs(differences).max() > 0.01
        assert sum(gradients[name] for name in names) @ along == exactly(differences, accuracy)


def plant_with_constant_rank(seed, **traits):
    """Dependent rows stay so only if they do not bend."""
    planted = plant(seed, **traits)
    return replace(planted, bend=0 * planted.bend) if traits.get("dependent") else planted


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("traits", [{}, {"indefinite": True, "decades": 2}, {"dependent": True}], ids=str)
def test_planted_minima_and_their_jacobians(seed, traits):
    planted = plant_with_constant_rank(seed, **traits)
    layer, zero = Layer(planted.problem()), np.zeros(planted.n)
    start = planted.start(np.random.default_rng(seed), 1e-3)
    assert layer(zero, **start).x * planted.x_unit == exactly(planted.u, 1e-7)
    jacobian, dp = layer.jacobian(), np.random.default_rng(seed).standard_normal(planted.n)
    ahead, behind = layer([1e-4 * dp, -1e-4 * dp]).x
    assert jacobian @ dp * planted.x_unit == exactly((ahead - behind) / 2e-4 * planted.x_unit, 1e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("dependent", [False, True])
def test_at_planted_kinks_the_jacobian_is_that_of_some_side(seed, dependent):
    planted = plant_with_constant_rank(seed, weak=True, dependent=dependent)
    layer, zero, rng = Layer(planted.problem(), tol=1e-11), np.zeros(planted.n), np.random.default_rng(0)
    start = planted.start(rng, 0)
    layer(zero, **start)
    jacobian, solver = layer.jacobian(), ps.Solver(planted.problem(), tol=1e-11)

    def is_taken_along(dp):
        return np.allclose((solver.solve(1e-5 * dp, **start).x - planted.u) / 1e-5, jacobian @ dp, atol=1e-3)

    assert any(is_taken_along(dp) for dp in rng.standard_normal((200, planted.n)))


@pytest.mark.parametrize("seed", [1, 8])
def test_dependent_rows_that_curve_differently_are_refused_whichever_of_them_bear_the_load(seed):
    planted = plant(seed, dependent=True)
    layer = Layer(planted.problem())
    layer(np.zeros(planted.n), **planted.start(np.random.default_rng(seed), 1e-3))
    with pytest.raises(RuntimeError, match="curve differently"):
        layer.jacobian()


X, P = ca.SX.sym("x", 2), ca.SX.sym("p")


@pytest.mark.parametrize(("nlp", "bounds", "pieces"), [
    ({"f": (X[0] - P) ** 2 + (X[1] + P) ** 2}, {"lbx": 0}, [[1, 0], [0, -1]]),
    ({"f": X[0] + X[1] ** 2, "g": X[0] - ca.vertcat(P, 2 * P, 3 * P)}, {"lbg": 0}, [[1, 0], [3, 0]]),
    ({"f": X[0] + 2 * X[1], "g": X[0] + X[1] - 1 - P}, {"lbx": 0, "ubx": 1, "lbg": 0, "ubg": 0}, [[1, 0], [0, 1]]),
    ({"f": ca.sumsqr(X - 1), "g": ca.vertcat(X[0] - P, -X[0])}, {"lbg": 0}, [[0, 0]])],
    ids=["opposite weak bounds", "three rows meet", "degenerate vertex", "feasible on one side"])
def test_a_kink_gives_a_piece_that_is_there_and_is_counted(nlp, bounds, pieces):
    layer = Layer(ps.from_casadi({"x": X, "p": P, **nlp}, **bounds))
    layer([0])
    assert layer.jacobian().ravel().tolist() in [exactly(piece, 1e-8) for piece in pieces]
    assert layer.counts["kinks"] == 2


def test_a_kink_in_a_bound_gives_the_side_on_which_it_gives_way():
    layer = Layer(scalar(lambda x, p: (x - p) ** 2))
    layer([1], ubx=1)
    assert layer.gradient(1, of=["ubx"])["ubx"] == exactly([0]) and layer.counts["kinks"] == 1


def test_equalities_that_depend_on_each_other_have_the_gradient_along_what_is_feasible():
    p = ca.SX.sym("p", 2)
    layer = Layer(ps.from_casadi({"x": X, "p": p, "f": ca.sumsqr(X), "g": ca.sum1(X) - p}, lbg=0, ubg=0))
    layer([2, 2])
    assert layer.jacobian() @ [1, 1] == exactly([0.5, 0.5])


@pytest.mark.parametrize(("words", "f", "more"), [
    ("not isolated", (X[0] + X[1] - P) ** 2, {}),
    ("singular", X[0] ** 4 - P * X[0] + X[1] ** 2, {}),
    ("NaN or infinite", (X[0] - ca.sqrt(P)) ** 2 + X[1] ** 2, {}),
    ("curve differently", X[1] - P * X[0], {"g": ca.vertcat(X[1] - X[0] ** 2, X[1] - 2 * X[0] ** 2)})])
def test_a_solution_without_a_derivative_raises_or_warns(words, f, more):
    problem = ps.from_casadi({"x": X, "p": P, "f": f, **more}, lbg=0)
    layer = Layer(problem, guess=1)
    layer([[0]])
    with pytest.raises(RuntimeError, match=f"sample 0 has no gradient: .*{words}"):
        layer.gradient(x=[1, 0])
    layer = Layer(problem, guess=1, on_failure="mark")
    layer([[0]])
    with pytest.warns(RuntimeWarning, match=words):
        assert layer.gradient(x=[1, 0])["p"] == [[0]]
    assert layer.counts["without_gradient"] == 1


def test_f_has_its_gradient_where_x_is_not_unique():
    layer = Layer(ps.from_casadi({"x": X, "p": P, "f": ca.sum1(X) ** 2, "g": ca.sum1(X) - P}, lbg=0))
    layer([1], lbg=0)
    gradients = layer.gradient(f=1, of=["p", "lbg"])
    assert gradients["p"] == exactly([2], 1e-7) and gradients["lbg"] == exactly([2], 1e-7)


def test_a_failed_sample_is_named_and_spoils_no_other():
    p, radii = np.tile([2.0, 0], (5, 1)), np.array([[1], [1], [-1], [4 / 9], [-2]])
    layer = Layer(disc())
    layer(p)
    with pytest.raises(RuntimeError, match=r"sample 2 .*was not solved: .*nfeasible"):
        layer(p, ubg=radii)
    assert layer(p).x == exactly(p / 2)

    layer = Layer(disc(), on_failure="mark")
    p[0, 1] = np.nan
    out = layer(p, ubg=radii)
    assert out.success.tolist() == [False, True, False, True, False] and layer.counts["failed"] == 3
    assert all(np.isfinite(part).all() for part in out) and out.x[[1, 3], 0] == exactly([1, 2 / 3])
    gradients = layer.gradient(x=np.where(out.success, 1, np.nan)[:, None], of=["p", "ubg"])
    assert gradients["p"] == exactly([[0, 0], [0, 1 / 2], [0, 0], [0, 1 / 3], [0, 0]])
    assert gradients["ubg"].ravel() == exactly([0, 1 / 2, 0, 3 / 4, 0])


def test_a_seed_that_is_not_finite_reaches_its_own_sample_alone():
    layer = Layer(disc())
    layer([[0.1, 0.2], [0.3, 0.4]])
    gradient = layer.gradient(x=[[INF, 0], [1, 0]])["p"]
    assert np.isnan(gradient[0]).all() and gradient[1] == exactly([1, 0])


@pytest.mark.parametrize(("given", "words"), [
    ({"p": [[0, 0], [0, np.nan]]}, r"sample 1 has bad input: p\[1\] is NaN"),
    ({"p": np.full((2, 3, 2), INF)}, r"sample \(0, 0\) \(the first of 6\) has bad input: p\[0\] is infinite"),
    ({"lbx": [[0], [2]], "ubx": 1}, r"sample 1 has bad input: lbx\[0\] = 2.0 exceeds"),
    ({"lbx": 1e20}, "leaves no finite value"),
    ({"ubg": np.nan}, r"ubg\[0\] is NaN"),
    ({"x0": [0, INF]}, r"x0\[1\] is infinite"),
    ({"p": [1, 2, 3]}, r"p must have shape \(2,\) or \(batch, 2\), but has shape \(3,\)"),
    ({"p": 1}, "p must have shape"),
    ({"lbx": [1, 2, 3]}, "lbx must have shape"),
    ({"p": np.zeros((3, 2)), "ubg": np.ones((2, 1))}, r"batches of different sizes: p has shape \(3, 2\), ubg")])
def test_bad_input_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        Layer(disc())(**{"p": [0, 0]} | given)


@pytest.mark.parametrize(("options", "words"), [
    ({"on_failure": "skip"}, "on_failure must be"), ({"workers": 0}, "workers must be at least 1"),
    ({"memory": 1.5}, "memory must be an integer"), ({"guess": [1, 2, 3]}, "guess must have 2"),
    ({"toll": 1}, "did you mean 'tol'")])
def test_bad_options_are_named(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Layer(disc(), **options)


def test_an_empty_batch():
    layer = Layer(disc())
    assert [part.shape for part in layer(np.zeros((0, 2)))] == [(0, 2), (0,), (0, 1), (0,)]
    assert layer.gradient(1)["p"].shape == (0, 2)


def test_each_sample_stays_on_its_own_branch_in_a_shuffled_batch():
    """Only a start from its own last answer, among neighbours in the other well, keeps a sample in its well."""
    layer, rng = Layer(double_well()), np.random.default_rng(0)
    p, wells = np.c_[np.linspace(-0.3, 0.3, 40), np.ones(40)], rng.choice([-1.0, 1.0], (40, 1))
    layer(p, x0=wells)
    for _ in range(3):
        p[:, 1] *= 1.01
        for batch in rng.permutation(40).reshape(5, 8):
            assert np.array_equal(np.sign(layer(p[batch]).x), wells[batch])
    assert layer.counts["cold_starts"] == 40 and layer.counts["warm_starts"] == 0


def test_samples_that_differ_in_their_bounds_alone_find_their_own_starts():
    layer, limits = Layer(double_well()), np.array([[2.0], [3], [4], [5]])
    wells = np.array([[1.0], [-1], [-1], [1]])
    layer([0, 1], x0=wells, ubx=limits)
    assert layer([0, 1], ubx=limits[::-1][:3] + 0.1).x == exactly(wells[::-1][:3])


@pytest.mark.parametrize("well", [-1, 1])
def test_the_guess_chooses_the_branch_and_a_start_overrules_the_memory(well):
    layer = Layer(double_well(), guess=well)
    assert layer([0, 1]).x == exactly([well]) and layer([0, 1], x0=-well).x == exactly([-well])


def test_a_start_near_a_maximum_ends_at_a_minimum():
    layer = Layer(scalar(lambda x, p: x**4 + p * x**2))
    assert layer([2]).x == exactly([0])
    assert np.abs(layer([-2]).x) == exactly([1])


def test_minima_of_random_nonconvex_problems_are_accurate_to_rounding():
    """Their samples lie far apart, so that steps change the active set and pass through wild multipliers."""
    x, p, lam = ca.SX.sym("x", 2), ca.SX.sym("p", 3), ca.SX.sym("lam", 3)
    regular = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        mix = [rng.standard_normal((rows, 5)) @ ca.vertcat(x, p) for rows in (2, 3)]
        f = ca.sum1(ca.sin(2 * mix[0])) + 0.2 * ca.sumsqr(x)
        g = rng.standard_normal((3, 2)) @ x + 0.3 * ca.cos(mix[1])
        slope = ca.Function("slope", [x, p, lam], [ca.gradient(f + ca.dot(lam, g), x)])
        layer = Layer(ps.from_casadi({"x": x, "p": p, "f": f, "g": g}, lbx=-1, ubx=1, ubg=0.35), on_failure="mark")
        layer(rng.standard_normal((40, 3)))
        found = Records(*layer.kept, 2, 5)
        residuals = slope(found.x.T, found.p.T, found.lam[:, 2:].T).full().T + found.lam[:, :2]
        assert np.abs(residuals[found.state == REGULAR]).max() < 1e-11 and found.g.max() < 0.35 + 1e-8
        regular += (found.state == REGULAR).sum()
    assert regular > 950


def test_the_nearest_key_agrees_with_numpy():
    rng = np.random.default_rng(0)
    queries, keys, weights = (rng.random(shape, np.float32) for shape in [(50, 7), (7, 300), 7])
    distances = np.square((queries[:, :, None] - keys[:, :200]) * weights[:, None]).sum(axis=1)
    assert np.array_equal(nearest_keys(queries, keys, weights, 200, 17), distances.argmin(axis=1))
    keys[:, [10, 15, 20]] = queries[:1].T
    assert [nearest_keys(queries[:1], keys, weights, 200, newest)[0] for newest in (17, 12, 5)] == [15, 10, 20]


def test_memory_is_bounded_and_can_be_turned_off():
    layer, rng = Layer(disc(), memory=50), np.random.default_rng(0)

    def bytes_after(steps):
        for _ in range(steps):
            layer(rng.uniform(-2, 2, (20, 2)))
            layer.gradient(1)
        return tracemalloc.get_traced_memory()[0]

    bytes_after(10)
    tracemalloc.start()
    try:
        before = bytes_after(20)
        assert bytes_after(100) - before < 20_000  # these 2,000 solutions take 100 kB
    finally:
        tracemalloc.stop()
    assert len(layer.core._memory) == 50
    forgetful = Layer(disc(), memory=0)
    forgetful(np.ones((3, 2)))
    assert forgetful.counts["cold_starts"] == 3


@pytest.mark.parametrize("twice", [False, True], ids=["regular", "dependent rows"])
def test_results_do_not_depend_on_the_number_of_threads(twice):
    problem, runs = pendulum(20, twice), []
    for workers in (1, 3):
        layer, rng, found = Layer(problem, workers=workers), np.random.default_rng(0), []
        for _ in range(1 if twice else 2):
            found += layer(np.c_[rng.uniform(-2, 2, (100, 2)), 10 ** rng.uniform(-2, 2, 100)])
            found += layer.gradient(rng.standard_normal(problem.n), 1).values()
        runs.append(b"".join(array.tobytes() for array in found))
        assert layer.counts["warm_starts"] > 0
    assert runs[0] == runs[1]


def test_a_batch_agrees_with_plain_solves():
    problem, rng = pendulum(20), np.random.default_rng(0)
    layer, solver, p = Layer(problem), ps.Solver(problem, tol=1e-11), np.c_[rng.uniform(-1, 1, (30, 2)), np.ones(30)]
    seed = rng.standard_normal(problem.n)
    for row, x, gradient in zip(p, layer(p).x, layer.gradient(seed)["p"], strict=True):
        assert x == exactly(solver.solve(row).x, 1e-8)
        assert gradient == exactly(seed @ solver.sensitivity().jacobian(), 1e-8)


def test_a_callback_sees_every_sample_and_its_exception_ends_the_batch():
    seen = []
    layer = Layer(disc(), callback=lambda iterate: seen.append(iterate.x) if iterate.x[0] < 0.5 else 1 / 0, workers=2)
    p = np.c_[np.linspace(0, 0.4, 5), np.full(5, 0.1)]
    layer(p)
    assert all(np.abs(np.array(seen) - row).max(axis=1).min() < 1e-6 for row in p)
    threads = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        layer(np.tile([0.7, 0], (200, 1)))
    assert threading.active_count() == threads and layer(p).success.all()


def test_callbacks_that_learn_their_pattern_give_the_same_bits_on_any_number_of_threads():
    problem, p = curved("callbacks"), np.random.default_rng(0).uniform([-1, 0, 1], [1, 0.3, 3], (50, 3))
    p[::2, 0] = 0  # which hides entries of J and H
    layers = [Layer(problem, workers=workers) for workers in (1, 3)]
    one, three = (layer(p).x.tobytes() + layer.gradient(1)["p"].tobytes() for layer in layers)
    assert one == three


def test_a_callback_that_is_undefined_on_a_bound():
    layer = Layer(ps.Problem(n=1, objective=lambda x, p: x[0] * (math.log(x[0]) - 1 - p[0]), lbx=0,
                             gradient=lambda x, p: [math.log(x[0]) - p[0]], hessian=lambda x, p, lam: [[1 / x[0]]]))
    p = np.array([[1.0], [-3], [2], [-6]])
    assert layer(p).x == exactly(np.exp(p), 1e-8) and layer.gradient(1)["p"] == exactly(np.exp(p), 1e-6)


def test_callbacks_are_never_called_outside_the_bounds():
    def objective(x, p):
        assert (x >= 0).all()
        return (x[0] - p[0]) ** 2

    layer = Layer(ps.Problem(n=1, objective=objective, gradient=lambda x, p: 2 * (x - p),
                             hessian=lambda x, p, lam: [[2.0]], lbx=0))
    p = np.array([[1.0], [-1], [2], [-3]])
    assert layer(p).x == exactly(np.maximum(p, 0)) and layer.gradient(1)["p"] == exactly(p > 0, 1e-7)


def test_a_traced_problem_follows_its_functions():
    gain = np.array([2.0])
    layer = Layer(ps.from_numpy(lambda x, p: np.sum((x - gain * p) ** 2), n=1, n_p=1))
    assert layer([[1], [2]]).x == exactly([[2], [4]]) and layer.gradient(1)["p"] == exactly([[2], [2]])
    earlier = layer.kept
    gain[0] = 3
    assert layer([[1], [2]]).x == exactly([[3], [6]]) and layer.gradient(1)["p"] == exactly([[3], [3]])
    assert layer.core.problem._functions.adjoint_in_p is not None
    layer.kept = earlier
    with pytest.raises(RuntimeError, match="have changed since this forward pass"):
        layer.gradient(1)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda core: pickle.loads(pickle.dumps(core))])
def test_a_copy_remembers_and_then_goes_its_own_way(clone):
    layer = Layer(double_well())
    layer([0, 1], x0=-1)
    other = clone(layer)
    layer([0, 1], x0=1)
    assert other([0, 1]).x == exactly([-1]) and layer([0, 1]).x == exactly([1])
    assert (other.counts["samples"], layer.counts["samples"]) == (2, 3)
