"""Fits without any derivative take a small multiple of SLSQP's calls, although they meet a far tighter tolerance."""

import numpy as np
import pytest
from scipy.optimize import minimize

import psqp_fast as ps


def peaks(seed):
    random, t = np.random.default_rng(seed), np.linspace(0, 10, 200)
    true = np.r_[random.uniform(1, 2, 10), np.arange(10) + 0.5, random.uniform(0.15, 0.25, 10)]

    def curve(w):
        height, centre, width = w.reshape(3, 10)
        return np.exp(-0.5 * ((t[:, None] - centre) / width) ** 2) @ height

    data = curve(true + 0.02 * np.sin(np.arange(30))) + 0.02 * random.normal(size=len(t))
    return {"fun": lambda w: np.sum((curve(w) - data) ** 2), "x0": true, "bounds": [(0.05, 20)] * 30}


def logistic(seed):
    random = np.random.default_rng(seed)
    features = random.normal(size=(500, 30)) + 0.5
    labels = np.sign(features @ random.normal(size=30) / 3 + random.logistic(size=500))
    return {"fun": lambda w: np.logaddexp(0, -labels * (features @ w)).sum(), "x0": np.zeros(30)}


@pytest.mark.parametrize("family", [peaks, logistic])
def test_a_fit_of_30_variables_does_not_creep(family):
    ours = [minimize(**family(seed), method=ps.minimize) for seed in range(3)]
    theirs = [minimize(**family(seed), method="SLSQP", options={"ftol": 1e-9, "maxiter": 500}) for seed in range(3)]
    assert all(a.success and a.fun <= b.fun + 1e-12 for a, b in zip(ours, theirs, strict=True))
    assert sum(each.nfev for each in ours) < 3.5 * sum(each.nfev for each in theirs)
