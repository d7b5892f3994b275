"""Held-out rows test the nuisance models, and improve them where they fail.

DR scores are biased by the product of the outcome model's error and the propensity model's. More
held-out rows narrow an interval and leave that bias, but they also show both errors. So the
residuals are regressed on a rich basis of the covariates, cross-fitted. If the outcomes' fitted
error goes together with the treatment's residual, the scores were biased, and are corrected.
"""

from typing import Any, NamedTuple

import numpy as np

from skpolicy._tables import Nuisances, Target, dr_scores
from skpolicy.scores._encoding._recipe import feature_names
from skpolicy.scores._stage import DRScores

_FOLDS, _LEAST_ROWS, _MOST_ROWS, _CHUNK = 5, 200, 50_000, 20_000
# How many covariates enter the basis as they are, and how many by curves and products too.
_LINEAR, _NONLINEAR = 60, 10
_SIGNIFICANT = 2.5


class Refit(NamedTuple):
    """Better nuisances, and the bias that their nonlinear terms removed, in standard errors."""

    nuisances: Nuisances
    nonlinear_bias: float


def nuisance_matrix(stage: DRScores, X: Any) -> np.ndarray:
    """Return the covariates and controls, without the label means, which may hold own outcomes."""
    encoder, frame = stage._read(X)
    matrix = encoder.with_controls(encoder.covariates(frame), frame)
    steps = [
        recipe[name]
        for recipe in (encoder.recipe, encoder.control_recipe)
        for name, _ in feature_names(recipe)
    ]
    plain = [False] * (not encoder.recipe) + ["statistics" not in step for step in steps]
    return matrix if all(plain) else matrix[:, plain]


def refit_nuisances(
    X: np.ndarray,
    target: Target,
    old: Nuisances,
    weights: np.ndarray | None,
    clusters: np.ndarray | None,
) -> Refit | None:
    """Return better nuisances, or None if these rows show no bias in the scores of the `old`."""
    n, arm, rng = len(X), target.treatment, np.random.default_rng(0)
    if n < _LEAST_ROWS:
        return None
    weights = np.ones(n) if weights is None else weights / weights.mean()
    clusters = np.arange(n) if clusters is None else clusters
    fold = rng.permutation(clusters.max() + 1)[clusters] % _FOLDS
    own = arm[:, None] == np.arange(old.means.shape[1])
    scores = dr_scores(target, old)
    # The residuals of the outcome, of each arm's effect, and of each arm's chance.
    residuals = np.column_stack(
        [
            target.outcome - old.means[own],
            scores - old.means[:, 1:] + old.means[:, :1],
            (own - old.propensities)[:, 1:],
        ]
    )
    index = np.column_stack([old.means[:, 0], np.log(1 / old.propensities[:, 0] - 1)])
    some = np.sort(rng.permutation(n)[:_MOST_ROWS])
    basis = _Basis(X[some], index[some], residuals[some])
    coefs = _cross_fit(basis(X[some], index[some]), residuals[some], weights[some], fold[some])
    coefs = np.concatenate(
        [coefs, coefs * (np.arange(coefs.shape[1]) < basis.n_linear)[:, None]], 2
    )
    errors = np.empty((n, coefs.shape[2]))
    for start in range(0, n, _CHUNK):
        terms = basis(X[start : start + _CHUNK], index[start : start + _CHUNK])
        for number, coef in enumerate(coefs):
            inside = fold[start : start + _CHUNK] == number
            errors[start : start + _CHUNK][inside] = terms[inside] @ coef

    def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = weights @ values / n
        totals = [np.bincount(clusters, weights * column) for column in (values - mean).T]
        return mean, np.linalg.norm(totals, axis=1) / n + 1e-300

    new, linear = (_corrected(old, part) for part in np.hsplit(errors, 2))
    bias, doubt = mean_and_error(scores - dr_scores(target, old._replace(means=new.means)))
    if (abs(bias) < (_SIGNIFICANT + np.log(len(bias)) / 3) * doubt).all():
        return None
    better = dr_scores(target, new)
    removed = mean_and_error(dr_scores(target, linear) - better)[0] / mean_and_error(better)[1]
    return Refit(new, float(abs(removed).max()))


class _Basis:
    """A constant, the covariates and the models' own indexes; then products and bumps of a few."""

    def __init__(self, X: np.ndarray, index: np.ndarray, residuals: np.ndarray) -> None:
        signals = _standardize(np.column_stack([index, residuals, abs(residuals[:, 0])]))
        Z = _standardize(X).clip(-3, 3)
        strength = sum(((part.T @ signals) ** 2).sum(axis=1) for part in (Z, _standardize(Z**2)))
        self.columns = np.argsort(-np.round(strength, 3), kind="stable")[:_LINEAR]
        raw = np.column_stack([index, X[:, self.columns]])
        self.centre, self.scale = raw.mean(axis=0), _spread(raw)
        self.n_linear = 1 + raw.shape[1]

    def __call__(self, X: np.ndarray, index: np.ndarray) -> np.ndarray:
        Z = ((np.column_stack([index, X[:, self.columns]]) - self.centre) / self.scale).clip(-3, 3)
        curved, few = Z[:, : 2 + _NONLINEAR], Z[:, 2 : 2 + _NONLINEAR]
        i, j = np.triu_indices(few.shape[1])
        steps = np.tanh(2 * few)
        bumps = [np.exp(-2 * (curved - centre) ** 2) for centre in np.linspace(-1.5, 1.5, 5)]
        products = few[:, i] * few[:, j], steps[:, i[i < j]] * steps[:, j[i < j]]
        return np.column_stack([np.ones(len(Z)), Z, *products, *bumps])


def _spread(values: np.ndarray) -> np.ndarray:
    """Return each column's standard deviation, or infinity where that is rounding alone."""
    spread = values.std(axis=0)
    return np.where(spread > 1e-9 * abs(values.mean(axis=0)), spread, np.inf)


def _standardize(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / _spread(values)


def _cross_fit(
    terms: np.ndarray, y: np.ndarray, weights: np.ndarray, fold: np.ndarray
) -> np.ndarray:
    """Return for each fold the coefficients, by term and column of `y`, fitted on the others."""
    centre, scale = terms.mean(axis=0), _spread(terms)
    centre[0], scale[0] = 0, 1
    rows = np.column_stack([(terms - centre) / scale, y]) * np.sqrt(weights[:, None])
    grams, p = np.array([rows[fold == k].T @ rows[fold == k] for k in range(_FOLDS)]), len(scale)
    coefs = np.array(
        [
            [_sparse_bayes(gram[:p, :p], gram[:p, c], gram[c, c]) for c in range(p, len(gram))]
            for gram in grams.sum(axis=0) - grams
        ]
    )
    coefs /= scale
    coefs[..., 0] -= coefs @ centre
    return coefs.transpose(0, 2, 1)


def _sparse_bayes(xx: np.ndarray, xy: np.ndarray, yy: float) -> np.ndarray:
    """Return ridge coefficients, each with a prior variance that the rows re-estimate (MacKay)."""
    n = xx[0, 0]
    if not yy > 0:
        return np.zeros(len(xy))
    # In units of the residuals' spread, nearly all of which is noise.
    xy = xy / np.sqrt(yy / n)
    excess = (xy**2 - n) / n**2
    variance = np.maximum(excess - 1 / n, 0) + max(excess.mean(), 0) / 20
    for _ in range(3):
        kept, coef = np.flatnonzero(variance > 1e-4 / n), np.zeros(len(xy))
        covariance = np.linalg.inv(xx[np.ix_(kept, kept)] + np.diag(1 / variance[kept]))
        coef[kept] = covariance @ xy[kept]
        variance[kept] = coef[kept] ** 2 / (1 - np.diag(covariance) / variance[kept]).clip(1e-9)
    return coef * np.sqrt(yy / n)


def _corrected(old: Nuisances, errors: np.ndarray) -> Nuisances:
    means, propensities = old
    effects, chances = (np.pad(part, [(0, 0), (1, 0)]) for part in np.hsplit(errors[:, 1:], 2))
    means = means + errors[:, :1] + effects - (effects * propensities).sum(axis=1, keepdims=True)
    chances[:, 0] = -chances.sum(axis=1)
    # A shift in log odds keeps the chances between 0 and 1.
    shifted = propensities * np.exp((chances / propensities.mean(axis=0)).clip(-2, 2))
    shifted /= shifted.sum(axis=1, keepdims=True)
    return Nuisances(means, np.maximum(shifted, np.minimum(propensities, 0.02)))
