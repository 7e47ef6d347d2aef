"""Trains a load forecast through a power dispatch in JAX, so that it minimizes what its errors cost.

Three generators are scheduled a day ahead for the forecast load. On the day, a shortfall is bought dearly and a
surplus is spilled. A forecast that is trained on that cost errs on the safe side, and least when power is dear. The
data are made up. Prints the costs and saves learn_forecast.png. Needs CasADi, JAX and matplotlib.
"""

import casadi as ca
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import psqp_fast as ps
from psqp_fast.jax import Layer

HOURS = np.arange(24)
# For each generator:
CAPACITY = np.array([[60.0], [50], [60]])  # MW
RAMP = np.array([[8.0], [15], [60]])  # MW in an hour
PRICE = np.array([[15.0], [35], [70]])  # $/MWh at no output,
STEEPNESS = np.array([[0.1], [0.2], [0.4]])  # and half of its rise with each MW
LOSSES = 4e-4  # of the lines, in MW for the square of an output in MW
SHORTFALL_PRICE = 250.0  # $/MWh
BATCH = 32
STEPS = 60


def fuel(output):
    """The cost of each generator in each hour, for CasADi and for JAX."""
    return (np.tile(PRICE, 24) + np.tile(STEEPNESS, 24) * output) * output


def dispatch_problem() -> ps.Problem:
    """x is each generator's output through the day, and p the load. Lines lose power, so the balance is nonlinear."""
    output, load = ca.SX.sym("output", 3, 24), ca.SX.sym("load", 24)
    balance = ca.sum1(output - LOSSES * output**2).T - load
    nlp = {"x": ca.vec(output.T), "p": load, "f": ca.sum1(ca.sum2(fuel(output))),
           "g": ca.veccat(balance, ca.diff(output.T))}
    ramps = RAMP.repeat(23)
    return ps.from_casadi(nlp, lbx=0, ubx=CAPACITY.repeat(24), lbg=np.r_[np.zeros(24), -ramps],
                          ubg=np.r_[np.zeros(24), ramps])


def days(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """What is known of each day beforehand (a constant, the cold, whether it is a workday), and its load in MW."""
    cold, workday = rng.uniform(-1, 1, (count, 1)), rng.random((count, 1)) < 5 / 7
    morning, evening = np.exp(-((HOURS - 9) / 3) ** 2), np.exp(-((HOURS - 19) / 2.5) ** 2)
    load = 45 + 8 * cold + (25 + 20 * workday) * morning + (60 + 12 * cold) * evening
    return np.c_[np.ones(count), cold, workday], load + 5 * rng.standard_normal((count, 24))


dispatch = Layer(dispatch_problem())


def mean_cost(model: jax.Array, known: jax.Array, load: jax.Array) -> jax.Array:
    """Of a day, if the generators follow the schedule for the model's forecast."""
    schedule = dispatch(known @ model)
    output = schedule.x.reshape(-1, 3, 24)
    shortfall = jnp.maximum(load - (output - LOSSES * output**2).sum(axis=1), 0)
    return jnp.mean(schedule.f + SHORTFALL_PRICE * shortfall.sum(axis=1))


@jax.jit
def train(model: jax.Array, known: jax.Array, load: jax.Array, batches: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Gradient descent, with one step for each row of `batches`. Returns the last model, and each step's."""
    def step(model: jax.Array, batch: jax.Array) -> tuple[jax.Array, jax.Array]:
        return model - 2e-3 * jax.grad(mean_cost)(model, known[batch], load[batch]), model

    return jax.lax.scan(step, model, batches)


def plot(costs: list[float], errors: dict[str, np.ndarray]) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.plot(np.linspace(0, STEPS, len(costs)), costs)
    left.set(xlabel="training step", ylabel="mean cost of an unseen day, $")
    for name, error in errors.items():
        right.plot(HOURS, error.mean(axis=0), label=name)
    right.set(xlabel="hour", ylabel="forecast less load, MW", xticks=range(0, 24, 3))
    right.legend(frameon=False)
    figure.savefig("learn_forecast.png", dpi=120)


def main() -> None:
    rng = np.random.default_rng(0)
    (known, load), unseen = days(365, rng), days(200, rng)
    least_squares = jnp.asarray(np.linalg.lstsq(known, load, rcond=None)[0])
    trained, models = train(least_squares, known, load, rng.integers(len(load), size=(STEPS, BATCH)))

    costs = [float(mean_cost(model, *unseen)) for model in [*models[::10], trained]]
    print(f"An unseen day costs ${costs[0]:,.0f} by the least-squares forecast, and ${costs[-1]:,.0f} by the one that "
          f"was trained through the dispatch: {1 - costs[-1] / costs[0]:.1%} less.")
    plot(costs, {"least squares": unseen[0] @ least_squares - unseen[1],
                 "trained through the dispatch": unseen[0] @ trained - unseen[1]})
    print("Saved learn_forecast.png.")
    assert costs[-1] < 0.97 * costs[0]


if __name__ == "__main__":
    main()
