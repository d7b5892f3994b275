"""Doubly-robust scores: a model's prediction plus its residual, weighted by inverse propensity."""

from __future__ import annotations

import numpy as np
import pandas as pd

from skpolicy.scores._tables import as_costs, as_numbers, check_aligned, refuse_rows
from skpolicy.scores._target import Target


def aipw(target: Target, mu0: np.ndarray, mu1: np.ndarray, propensity: np.ndarray) -> np.ndarray:
    """Return Γ = μ₁ − μ₀ + T·(Y − μ₁)/e − (1 − T)·(Y − μ₀)/(1 − e)."""
    outcome, treated = target.outcome, target.treatment == 1
    correction = np.where(treated, (outcome - mu1) / propensity, (mu0 - outcome) / (1 - propensity))
    return mu1 - mu0 + correction


def dr_scores(table: pd.DataFrame, target: Target) -> np.ndarray:
    """Return each row's DR score, unbiased for its effect if either nuisance model is right."""
    _check_table(table, target, "mu0", "mu1", "propensity")
    mu0, mu1 = (as_numbers(table[name], name) for name in ("mu0", "mu1"))
    return aipw(target, mu0, mu1, as_propensities(table["propensity"], "propensity"))


def dr_spend(table: pd.DataFrame, target: Target) -> np.ndarray:
    """Return each row's DR estimate of the spend if treated: cost + T/e·(realised − cost).

    Spend among controls is ignored. If the target records no spend, the cost is taken as known.
    """
    _check_table(table, target, "cost", "propensity")
    cost = as_costs(table["cost"], "cost")
    if target.cost is None:
        return cost
    propensity = as_propensities(table["propensity"], "propensity")
    return cost + target.treatment / propensity * (target.cost - cost)


def as_propensities(values: pd.Series | np.ndarray, name: str) -> np.ndarray:
    """Return `values` as probabilities that leave each row a chance of either arm."""
    propensity = as_numbers(values, name)
    rule = f"{name} must lie strictly between 0 and 1, since effects need both arms to be possible"
    refuse_rows((propensity <= 0) | (propensity >= 1), values, rule, "Correct or drop")
    return propensity


def _check_table(table: pd.DataFrame, target: Target, *columns: str) -> None:
    if missing := [name for name in columns if name not in table.columns]:
        raise ValueError(
            f"Doubly-robust estimates need the columns {missing}, which X lacks. "
            "Put DRScores before the policy, or add your own cross-fitted values."
        )
    check_aligned(X=table, y=target.outcome)
