"""A chain that hangs onto the floor while its end is pulled away. Only the import differs from cyipopt."""

import time

import numpy as np

import psqp_fast.cyipopt as cyipopt

LINKS, LENGTH, FLOOR = 100, 2.0, -0.5


class Chain:
    """x holds the horizontal positions of the inner joints, and then their heights. No link can stretch."""

    end = 1.4
    joints = np.arange(2 * (LINKS - 1)).reshape(2, -1)

    def links(self, x):
        return np.diff(x.reshape(2, -1), prepend=0, append=[[self.end], [0]])

    def objective(self, x):
        return x[LINKS - 1:].sum()

    def gradient(self, x):
        return np.repeat([0.0, 1.0], LINKS - 1)

    def constraints(self, x):
        return (self.links(x) ** 2).sum(axis=0) * (LINKS / LENGTH) ** 2

    def jacobianstructure(self):
        before = np.tile(np.arange(LINKS - 1), 2)
        return np.append(before, before + 1), np.tile(self.joints.ravel(), 2)

    def jacobian(self, x):
        slopes = 2 * self.links(x) * (LINKS / LENGTH) ** 2
        return np.append(slopes[:, :-1], -slopes[:, 1:])

    def hessianstructure(self):
        return np.append(self.joints, self.joints[:, 1:]), np.append(self.joints, self.joints[:, :-1])

    def hessian(self, x, lagrange, obj_factor):
        tension = 2 * lagrange * (LINKS / LENGTH) ** 2
        return np.append(np.tile(tension[:-1] + tension[1:], 2), np.tile(-tension[1:-1], 2))

    def intermediate(self, alg_mod, iter_count, *others):
        self.iterations = iter_count


chain, along = Chain(), np.linspace(0, 1, LINKS + 1)[1:-1]
problem = cyipopt.Problem(n=2 * (LINKS - 1), m=LINKS, problem_obj=chain, lb=np.repeat([-cyipopt.INF, FLOOR], LINKS - 1),
                          cu=np.ones(LINKS))
problem.add_option("print_level", 0)

x = np.append(chain.end * along, 0.9 * FLOOR * np.sin(np.pi * along))
print("  end  joints on the floor  iterations      ms")
for end in np.linspace(1.4, 1.7, 16):
    chain.end = end
    began = time.perf_counter()
    x, info = problem.solve(x)
    assert info["status"] == 0, info["status_msg"]
    print(f"{end:5.2f} {np.count_nonzero(info['mult_x_L'] > 1e-6):20d} {chain.iterations:11d} "
          f"{1e3 * (time.perf_counter() - began):7.1f}")
