"""Ridge and lasso from Gram matrices, so that neither a fold nor a penalty costs a pass over rows.

A Gram matrix here is AᵀWA for A = (1, terms, y), with terms and y on a scale of about 1.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

_RIDGE_PENALTIES = np.geomspace(30, 1e-4, 16)
_LASSO_PENALTIES = np.geomspace(0.2, 0.002, 16)


def cross_validate_linear(grams: np.ndarray) -> np.ndarray:
    """Return coefficients, intercept first: a row with each block held out, then one for all.

    The penalties are averaged by their held-out likelihood. Picking the best would often pick
    the constant where signals are weak, and throw away a ranking that is better than none.
    """
    total = grams.sum(axis=0)
    paths = np.array([_path(gram) for gram in [*(total - grams), total]])
    residuals = np.pad(paths[:-1], [(0, 0), (0, 0), (0, 1)], constant_values=-1)
    loss = (residuals @ grams * residuals).sum(axis=(0, 2)) / total[0, 0]
    likelihood = np.exp(-total[0, 0] / 2 * (loss - loss.min()) / max(loss.min(), 1e-12))
    return likelihood / likelihood.sum() @ paths


def _path(gram: np.ndarray) -> np.ndarray:
    """Return a row of coefficients for each penalty."""
    from sklearn.linear_model import lasso_path

    mean = gram[0, 1:] / gram[0, 0]
    covariance = gram[1:, 1:] / gram[0, 0] - np.outer(mean, mean)
    xy = covariance[:-1, -1].copy()
    # The small diagonal keeps collinear and constant terms harmless.
    xx = covariance[:-1, :-1] + 1e-4 * np.eye(len(xy))
    values, vectors = np.linalg.eigh(xx)
    ridge = xy @ vectors / (values + _RIDGE_PENALTIES[:, None]) @ vectors.T
    # A square problem with the same Gram matrix has the same lasso path.
    root = np.asfortranarray((vectors * np.sqrt(values)).T)
    with warnings.catch_warnings():
        # Held-out loss judges each solution as it is, converged or not.
        warnings.simplefilter("ignore", ConvergenceWarning)
        _, lasso, _ = lasso_path(
            root,
            xy @ vectors / np.sqrt(values),
            alphas=_LASSO_PENALTIES / len(xy),
            precompute=xx,
            Xy=xy,
            max_iter=50,
            tol=1e-3,
            check_input=False,
        )
    slopes = np.vstack([ridge, lasso.T])
    return np.column_stack([mean[-1] - slopes @ mean[:-1], slopes])
