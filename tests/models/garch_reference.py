"""A plain ARMA(1,1)-GJR(1,1)-t, written apart from the package to test it against."""

import numpy as np

TRUTH = {
    "mu": 2e-4,
    "ar1": 0.5,
    "ma1": -0.2,
    "omega": 3e-6,
    "alpha1": 0.04,
    "gamma1": 0.1,
    "beta1": 0.88,
    "nu": 7.0,
}


def step(params, previous_return, residual, variance):
    """The next mean and variance."""
    p = {"ar1": 0.0, "ma1": 0.0, "gamma1": 0.0} | dict(params)
    mean = p["mu"] + p["ar1"] * previous_return + p["ma1"] * residual
    arch = p["alpha1"] + p["gamma1"] * (residual < 0)
    return mean, p["omega"] + arch * residual**2 + p["beta1"] * variance


def simulate(params, periods, seed, paths=None, mean=0.0, variance=1e-4):
    nu = params["nu"]
    shape = periods if paths is None else (periods, paths)
    innovations = np.random.default_rng(seed).standard_t(nu, shape) * np.sqrt((nu - 2) / nu)
    returns = np.empty(shape)
    for t, innovation in enumerate(innovations):
        residual = np.sqrt(variance) * innovation
        returns[t] = mean + residual
        mean, variance = step(params, returns[t], residual, variance)
    return returns
