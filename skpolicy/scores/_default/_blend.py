"""The trees' share beside the linear model, from held-out rows."""

import numpy as np
from scipy.special import softmax

from skpolicy.scores._default._sample import Sample

_SHARES = np.linspace(0, 1, 11)
_PRIOR = np.where(_SHARES, 1, 5)  # That the trees add nothing is likelier than any other share.
# Where the rows say nothing, the mean is about a third. Trees that follow the seed must not get it.
_LEAST = 0.3


def trees_share(sample: Sample, linear: np.ndarray, trees: np.ndarray, leverage: float) -> float:
    """Return the share from its posterior, given both predictions of the sample's first rows.

    The trees did not see those rows. The linear model did, with that mean `leverage`.
    """
    rows = slice(0, len(trees))
    weights, errors = sample.weights[rows], sample.errors(linear, rows)
    # To first order, this is what it would predict for each row had it not seen the row.
    linear = (
        linear - leverage / (1 - leverage) * weights * errors / sample.curvatures(errors).mean()
    )
    step = trees - linear
    losses = np.array([sample.losses(linear + share * step, rows).sum() for share in _SHARES])
    errors = sample.errors(linear + _SHARES[losses.argmin()] * step, rows)
    pulls = sample.by_cluster(weights * errors * step, rows)
    noise = (pulls @ pulls + 1e-20) / (weights * sample.curvatures(errors) @ step**2 + 1e-10)
    share = softmax(np.log(_PRIOR) - losses / noise) @ _SHARES
    return max(share - _LEAST, 0) / (1 - _LEAST)
