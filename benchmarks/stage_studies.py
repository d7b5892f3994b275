"""Studies whose true effects are known, and the welfare that an estimate of them loses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skpolicy.solvers import solve_lp

BUDGET, COVERAGE = 0.35, 0.4


class Study(NamedTuple):
    X: np.ndarray
    outcome: np.ndarray
    treatment: np.ndarray
    X_new: np.ndarray
    effect: np.ndarray
    cost: np.ndarray

    def welfare_lost(self, estimate: np.ndarray) -> float:
        """Return the share of the attainable welfare lost by allocating on `estimate`."""
        n = len(self.cost)
        best, chosen = (
            solve_lp(values, self.cost, BUDGET * n, int(np.ceil(COVERAGE * n))).assignment
            for values in (self.effect, estimate)
        )
        return float(1 - chosen @ self.effect / (best @ self.effect))


def acic(instance: int, seed: int = 0) -> Study:
    """Split an ACIC 2016 set (Dorie, Hill, Shalit, Scott and Cervone) at 3,400 random rows."""
    from causallib.datasets import load_acic16

    data, rng = load_acic16(instance), np.random.default_rng([seed, instance])
    X, effect = data.X.to_numpy(float), (data.po["1"] - data.po["0"]).to_numpy()
    train, new = np.split(rng.permutation(len(X)), [3400])
    outcome, treatment = data.y.to_numpy(float), data.a.to_numpy()
    cost = rng.lognormal(0, 0.5, len(new))
    return Study(X[train], outcome[train], treatment[train], X[new], effect[new], cost)


class Design(NamedTuple):
    """Controls' mean outcome and the effect, as functions of the columns.

    `noise` is the spread of a normal error, or a function that draws outcomes from their means.
    """

    baseline: Callable
    effect: Callable
    noise: float | Callable = 1.0
    confounded: bool = False


def _risk(x: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
    return expit(-3.7 + 0.6 * x[0] + 0.4 * x[2] + shift)


def _events(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return 1.0 * (rng.random(len(mean)) < mean)


def _earnings(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return mean * (rng.random(len(mean)) < 0.6) / 0.6 * rng.lognormal(-0.32, 0.8, len(mean))


def _wage(x: np.ndarray) -> np.ndarray:
    return np.exp(0.4 * x[0] + 0.3 * x[6])


DESIGNS = {
    "linear": Design(
        lambda x: x[0] + 0.5 * x[2] - 0.5 * x[7],
        lambda x: 0.5 + 0.4 * x[0] - 0.3 * x[1] + 0.2 * x[3] + 0.3 * x[6],
        confounded=True,
    ),
    "smooth": Design(
        lambda x: np.sin(x[0] * x[1]) + 0.5 * x[2] ** 2,
        lambda x: 0.2 + np.sin(1.5 * x[0]) + 1.5 * expit(2 * x[1]) * expit(2 * x[2]),
        confounded=True,
    ),
    "stepwise": Design(
        lambda x: 1.0 * (x[0] > 0) + 0.5 * x[3],
        lambda x: 1.5 * (x[1] > 0.5) + 1.0 * (x[2] < 0) * x[6] - 0.2,
    ),
    "constant": Design(lambda x: x[0] + abs(x[1]), lambda x: 0.5 + 0 * x[0], confounded=True),
    "noisy": Design(lambda x: 2 * x[0] + x[1], lambda x: 0.6 + 0.5 * x[0] - 0.4 * x[7], noise=6.0),
    "rare binary": Design(_risk, lambda x: _risk(x, 0.5 + 0.3 * x[1]) - _risk(x), _events),
}
# In half of these, the effect does not follow the baseline, or runs against it.
WEAK = {
    "noisy": DESIGNS["noisy"],
    "faint slope": Design(lambda x: 2 * x[0] + x[1], lambda x: 1 + 0.25 * x[3], 6.0),
    "faint step": Design(lambda x: x[0] + x[1] ** 2, lambda x: 0.6 + 0.6 * (x[2] > 0.5), 5.0),
    "faint mean": Design(lambda x: x[0] + x[1] * x[2], lambda x: 0.4 + 0.12 * np.tanh(x[3]), 5.0),
    "many slopes": Design(lambda x: x[0] - x[4], lambda x: 0.8 + 0.15 * x.sum(axis=0), 5.0),
    "earnings": Design(_wage, lambda x: _wage(x) * (0.2 + 0.05 * x[1]), _earnings),
    "earnings, flat": Design(_wage, lambda x: 0.25 + 0.05 * np.tanh(x[1]), _earnings),
    "rare binary": DESIGNS["rare binary"],
    "rare, one odds ratio": Design(_risk, lambda x: _risk(x, 0.5) - _risk(x), _events),
    "rare, prevented": Design(
        lambda x: 1 - _risk(x, 0.7), lambda x: _risk(x, 0.7) - _risk(x, 0.2 * x[3]), _events
    ),
    "rare, flat": Design(_risk, lambda x: 0.02 + 0.01 * np.tanh(x[1]), _events),
}


def simulate(design: Design, n: int, seed: int, n_features: int = 8) -> Study:
    """Draw `n` rows to learn from and 5,000 to allocate. Columns 6 and 7 are binary."""
    rng = np.random.default_rng([seed, n])
    x = rng.standard_normal((n_features, n + 5000))
    x[6:8] = x[6:8] > 0.3
    effect = design.effect(x)
    treatment = rng.random(n + 5000) < expit(design.confounded * (0.7 * x[0] - 0.4 * x[2]))
    mean = design.baseline(x) + treatment * effect
    if callable(design.noise):
        outcome = design.noise(rng, mean)
    else:
        outcome = mean + design.noise * rng.standard_normal(n + 5000)
    cost = rng.lognormal(0, 0.5, 5000)
    return Study(x.T[:n], outcome[:n], 1 * treatment[:n], x.T[n:], effect[n:], cost)
