"""The two simulations of Cerulli, *Optimal Policy Learning under Budget and Coverage Constraints*.

Each gives a trial to learn from and the true effects to judge by.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Simulation", "make_simulation1", "make_simulation2"]

_Seed = int | np.random.Generator | np.random.RandomState | None


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated study whose true effects are known.

    Attributes
    ----------
    covariates : ndarray of shape (n_samples, n_features)
        Independent standard normal features.
    cost : ndarray of shape (n_samples,)
        What treating each unit costs.
    effect : ndarray of shape (n_samples,)
        The true conditional average treatment effect.
    propensity : ndarray of shape (n_samples,)
        The true probability of treatment.
    treatment : ndarray of shape (n_samples,)
        1 for the treated, 0 for controls.
    outcome : ndarray of shape (n_samples,)
        The outcome observed under that treatment.
    """

    covariates: np.ndarray
    cost: np.ndarray
    effect: np.ndarray
    propensity: np.ndarray
    treatment: np.ndarray
    outcome: np.ndarray

    @property
    def X(self) -> pd.DataFrame:
        """The table for a Pipeline: covariates ``x0``, ``x1``, ... and ``cost``."""
        import pandas as pd

        return pd.DataFrame(self.covariates).add_prefix("x").assign(cost=self.cost)

    @property
    def y(self) -> pd.DataFrame:
        """The target for a Pipeline: ``outcome`` and ``treatment``."""
        import pandas as pd

        return pd.DataFrame({"outcome": self.outcome, "treatment": self.treatment})

    def __repr__(self) -> str:
        return "Simulation(n_samples={}, n_features={})".format(*self.covariates.shape)


def make_simulation1(
    n_samples: int = 500,
    *,
    n_features: int = 2,
    cost_spread: float = 2.0,
    noise: float = 1.0,
    random_state: _Seed = None,
) -> Simulation:
    """Draw the paper's simulation 1: a linear effect and log-normal costs.

    The effect is ``x0 + 0.5 * x1`` and the cost ``exp(cost_spread * x0)``. The paper assigns no
    treatment; here a fair coin does.

    Parameters
    ----------
    n_samples : int, default=500
        Number of units.
    n_features : int, default=2
        Number of covariates. Those after the second have no influence.
    cost_spread : float, default=2.0
        The paper's γ. 0 makes every cost 1.
    noise : float, default=1.0
        Standard deviation of the outcome around its mean, the paper's σ.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the draw.

    Returns
    -------
    Simulation
        The study and its truth.

    Examples
    --------
    >>> list(make_simulation1(100, random_state=0).X.columns)
    ['x0', 'x1', 'cost']
    """
    _check_size("n_samples", n_samples, 1)
    _check_size("n_features", n_features, 2)
    rng = _generator(random_state)
    x = rng.standard_normal((n_samples, n_features))
    effect = x[:, 0] + 0.5 * x[:, 1]
    cost = np.exp(cost_spread * x[:, 0])
    return _observe(rng, x, cost, effect, np.full(n_samples, 0.5), 0.0, noise)


def make_simulation2(
    n_samples: int = 500,
    *,
    slope: float = 0.5,
    curvature: float = 0.8,
    base_cost: float = 1.0,
    cost_spread: float = 1.0,
    noise: float = 1.0,
    random_state: _Seed = None,
) -> Simulation:
    """Draw the paper's simulation 2: effect and cost both follow one confounder.

    The effect is ``slope * x0 + curvature * x0**2`` and the cost
    ``base_cost + cost_spread * |x0|``. The paper omits `slope`, `curvature` and `base_cost`; the
    defaults fit its Table 2, and are not the only values that do. It also omits the untreated
    outcome's slope and the propensity, here 1 and ``1 / (1 + exp(-x0 / 2))``.

    Parameters
    ----------
    n_samples : int, default=500
        Number of units.
    slope : float, default=0.5
        The paper's β₁ − β₀.
    curvature : float, default=0.8
        The paper's γ.
    base_cost : float, default=1.0
        The paper's c₀.
    cost_spread : float, default=1.0
        The paper's δ. 0 makes costs flat.
    noise : float, default=1.0
        Standard deviation of the outcome around its mean.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the draw.

    Returns
    -------
    Simulation
        The study and its truth.

    Examples
    --------
    >>> make_simulation2(100, random_state=0)
    Simulation(n_samples=100, n_features=1)
    """
    _check_size("n_samples", n_samples, 1)
    rng = _generator(random_state)
    x = rng.standard_normal(n_samples)
    effect = slope * x + curvature * x**2
    cost = base_cost + cost_spread * np.abs(x)
    return _observe(rng, x[:, None], cost, effect, 1 / (1 + np.exp(-x / 2)), x, noise)


def _check_size(name: str, size: int, least: int) -> None:
    if not isinstance(size, Integral) or size < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {size!r}.")


def _generator(seed: _Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31 - 1)
    return np.random.default_rng(seed)


def _observe(
    rng: np.random.Generator,
    covariates: np.ndarray,
    cost: np.ndarray,
    effect: np.ndarray,
    propensity: np.ndarray,
    baseline: np.ndarray | float,
    noise: float,
) -> Simulation:
    treatment = (rng.random(len(cost)) < propensity).astype(int)
    outcome = baseline + treatment * effect + noise * rng.standard_normal(len(cost))
    return Simulation(covariates, cost, effect, propensity, treatment, outcome)
