"""Ridge and lasso from Gram matrices, so that neither a fold nor a penalty costs a pass over rows.

A Gram matrix here is AᵀWA for A = (1, terms, y), with terms and y on a scale of about 1.
"""

import numpy as np

from skpolicy._jit import summing_kernel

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
    mean = gram[0, 1:] / gram[0, 0]
    covariance = gram[1:, 1:] / gram[0, 0] - np.outer(mean, mean)
    xy = covariance[:-1, -1].copy()
    # The small diagonal keeps collinear and constant terms harmless.
    xx = covariance[:-1, :-1] + 1e-4 * np.eye(len(xy))
    values, vectors = np.linalg.eigh(xx)
    ridge = xy @ vectors / (values + _RIDGE_PENALTIES[:, None]) @ vectors.T
    slopes = np.vstack([ridge, _lasso_path(xx, xy, _LASSO_PENALTIES)])
    return np.column_stack([mean[-1] - slopes @ mean[:-1], slopes])


@summing_kernel
def _lasso_path(xx: np.ndarray, xy: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Run coordinate descent. Held-out loss judges each solution as it is, converged or not.

    scikit-learn's would warn of the latter, and muting that is not safe under threads.
    """
    path, slopes, left = np.empty((len(penalties), len(xy))), np.zeros(len(xy)), xy.copy()
    for k, penalty in enumerate(penalties):
        for _ in range(50):
            moved = 0.0
            for j in range(len(xy)):
                pull = left[j] + xx[j, j] * slopes[j]
                step = np.sign(pull) * max(abs(pull) - penalty, 0.0) / xx[j, j] - slopes[j]
                if step:
                    slopes[j] += step
                    moved = max(moved, abs(step))
                    for i in range(len(xy)):
                        left[i] -= step * xx[j, i]
            if moved < 1e-4:
                break
        path[k] = slopes
    return path
