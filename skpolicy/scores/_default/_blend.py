"""The trees' share beside the linear model, from held-out rows."""

import numpy as np
from scipy.special import softmax

from skpolicy.scores._default._sample import Training

_SHARES = np.linspace(0, 1, 11)
# Trees that have found nothing only follow the seed. Their prior therefore favours a share of 0 by
# this much, and they must pass about the share that it leaves them.
_DOUBT, _LEAST = 4, 0.3
_PROOF = 15  # The gain in log-likelihood over a constant that halves both.


def trees_share(
    sample: Training, linear: np.ndarray, trees: np.ndarray, leverage: float, decides: bool
) -> float:
    """Return the share from its posterior, given both predictions of the sample's first rows.

    The trees did not see those rows. The linear model did, with that mean `leverage`. Only a
    model that `decides` earns trust by beating a constant, as a nuisance model usually will.
    """
    rows = slice(0, len(trees))
    weights, errors = sample.weights[rows], sample.errors(linear, rows)
    # To first order, this is what it would predict for each row had it not seen the row.
    linear = (
        linear - leverage / (1 - leverage) * weights * errors / sample.curvatures(errors).mean()
    )
    step = trees - linear
    losses = np.array([sample.losses(linear + share * step, rows).sum() for share in _SHARES])
    noise = _noise(sample, linear + _SHARES[losses.argmin()] * step, step)
    if sample.starts is not None:  # A few clusters that the trees happen to fit show no noise.
        noise = max(noise, _noise(sample, linear, np.ones(len(linear))))
    gain = (sample.losses(np.array(sample.level), rows) - sample.losses(trees, rows)).sum() / noise
    doubt = 1 / (1 + (max(gain, 0) / _PROOF) ** 4) if decides else 1
    share = softmax(np.log1p(_DOUBT * doubt * (_SHARES == 0)) - losses / noise) @ _SHARES
    least = max(_LEAST * doubt, 0.05)  # A smaller share is not worth its time in predictions.
    return max(share - least, 0) / (1 - least)


def _noise(sample: Training, index: np.ndarray, step: np.ndarray) -> float:
    """Return the sandwich estimate of the noise along `step`, at the first rows' `index`."""
    rows = slice(0, len(index))
    weights, errors = sample.weights[rows], sample.errors(index, rows)
    pulls = sample.by_cluster(weights * errors * step, rows)
    return (pulls @ pulls + 1e-20) / (weights * sample.curvatures(errors) @ step**2 + 1e-10)
