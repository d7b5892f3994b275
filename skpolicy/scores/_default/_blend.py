"""Weights for a few predictors, under a prior that holds where held-out rows say little."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit


def blend(
    candidates: np.ndarray, y: np.ndarray, weights: np.ndarray, log_odds: float | None
) -> np.ndarray:
    """Weigh two candidates. Until rows say otherwise they count alike, and sum to about 1.

    Whatever is short of 1 goes to the constant, which is 0 or, for a 0/1 `y`, its `log_odds`.
    """
    precision = np.array([[8, 4], [4, 8]])
    return _most_probable(candidates, y, weights, log_odds, np.array([0.5, 0.5]), precision, [0, 0])


def calibrate(index: np.ndarray, y: np.ndarray, weights: np.ndarray, log_odds: float) -> np.ndarray:
    """Return the level and the slope, about 0 and 1, that turn `index` into a shift in log odds."""
    columns = np.column_stack([np.ones(len(y)), index])
    return _most_probable(columns, y, weights, log_odds, np.array([0.0, 1.0]), np.eye(2), [None, 0])


def _most_probable(
    columns: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    log_odds: float | None,
    prior_mean: np.ndarray,
    prior_precision: np.ndarray,
    lower_bounds: list[int | None],
) -> np.ndarray:
    if log_odds is None:
        noise = (weights @ (y[:, None] - columns) ** 2).min() / len(y)
        weights = weights / max(noise, 1e-6)

    def loss_and_gradient(theta: np.ndarray) -> tuple[float, np.ndarray]:
        if log_odds is None:
            error = columns @ theta - y
            loss = error**2 / 2
        else:
            raw = log_odds + columns @ theta
            error, loss = expit(raw) - y, np.logaddexp(0, raw) - y * raw
        pull = prior_precision @ (theta - prior_mean)
        return weights @ loss + pull @ (theta - prior_mean) / 2, weights * error @ columns + pull

    bounds = [(low, None) for low in lower_bounds]
    return minimize(loss_and_gradient, prior_mean, jac=True, bounds=bounds).x
