"""A linear or logistic regression whose penalties are learned by empirical Bayes, with no folds.

Terms come in families, such as slopes or bends. A family's coefficients share a prior: some share
of them is 0, and the rest have a heavy-tailed law of some size. Share and size are not chosen but
averaged over, since the likeliest size is often 0 where signals are weak, and that would throw away
a ranking that is better than none.

Each term's ridge penalty is then set so that it is shrunk as its posterior mean would be, given all
the other terms. That is repeated until the fit settles, in the manner of expectation propagation.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import softmax

from skpolicy.scores._default._boxes import Box, Packed, evaluate, pack, scaled
from skpolicy.scores._default._sample import Training
from skpolicy.scores._default._terms import Term

# A coefficient is normal with one of these standard deviations.
_SIZES = np.append(0, np.geomspace(1e-4, 10, 24))
_SHARES = np.array([1, 0.3, 0.1, 0.03, 0.01, 0.001])
_MAX_PASSES, _MAX_UPDATES = 12, 8


class Family(NamedTuple):
    """Terms that share a prior. Their sum is expected to have about `size` as its spread.

    If they were picked for their z-scores, the squares of those `passed_over` tell the prior so.
    """

    terms: list[Term]
    size: float
    passed_over: np.ndarray = np.empty(0)


def fit_linear(sample: Training, families: Sequence[Family]) -> tuple[list[Box], float]:
    """Return the posterior mean, of y or of its log odds, and its degrees of freedom."""
    terms = [[Box(1.0, {})], *(term for family in families for term in family.terms)]
    packed, n = pack(terms), len(sample.y)
    priors = _Priors(families)
    coef, penalties, used, gram = np.zeros(len(terms)), None, 1.0, None
    coef[0] = sample.level
    # Each pass measures the noise anew and, for log odds, takes a Newton step.
    for _ in range(_MAX_PASSES):
        gram, score, noise = _sums(sample, packed, coef, None if sample.logistic else gram)
        noise /= max(1 - used / n, 0.1)
        penalties = noise * priors.precisions if penalties is None else penalties
        target, start = gram @ coef + score, coef
        for _ in range(_MAX_UPDATES):
            before, (coef, variances) = coef, _ridge(gram, target, penalties)
            used = (1 - penalties * variances).sum()
            # What the rows say of each term, with its own penalty taken out and the others' kept.
            information = np.maximum(1 / variances - penalties, 1e-9 * n)
            kept = priors.shrinkage(coef / variances / information, noise / information)
            # Half a step, or correlated terms would all come in and go out together.
            penalties[1:] = np.sqrt(penalties[1:] * information[1:] * (1 - kept) / kept)
            if before is not start and _moved(gram, coef - before) < 0.01 * used * noise[0]:
                break
        if _moved(gram, coef - start) < 0.1 * used * noise[0]:
            break
    # A term that is slight beside both its own error and the fit would only slow predictions.
    kept = coef**2 >= np.minimum(0.01 * noise / information, 1e-5 * coef[1:] @ coef[1:])
    return [box for j in np.flatnonzero(kept) for box in scaled(terms[j], float(coef[j]))], used


def _moved(gram: np.ndarray, step: np.ndarray) -> float:
    return step @ gram @ step


def _sums(
    sample: Training, terms: Packed, coef: np.ndarray, gram: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Gram matrix, unless it is given, and each term's score and noise at `coef`.

    The noise is the sandwich estimate, so that clusters count as the evidence rather than rows,
    and a term gains nothing from a few wild outcomes.
    """
    parts, score, squares, pooled = 0, 0, 0, 0
    for run in sample.runs(len(sample.y) // max(1400, 2 * len(coef)) + 1):
        design = evaluate(terms, len(coef), sample.scales, sample.X[run])
        errors, weights = sample.errors(coef @ design, run), sample.weights[run]
        pulls = weights * errors
        by_cluster = sample.by_cluster(design * pulls, run)
        score += design @ pulls
        squares += np.einsum("ij,ij->i", by_cluster, by_cluster)
        pooled += pulls @ pulls
        if gram is None:
            design *= np.sqrt(weights * sample.curvatures(errors))
            parts += design @ design.T
    gram = np.asarray(parts) if gram is None else gram
    noise = np.maximum(squares / (gram.diagonal() + 1e-12), pooled / gram[0, 0])
    return gram, np.asarray(score), np.maximum(noise, 1e-8)


def _ridge(
    gram: np.ndarray, target: np.ndarray, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients, and the diagonal of the inverse of the penalised Gram matrix."""
    system = gram.copy().T
    # The small addition keeps collinear terms harmless, however well they fit.
    np.fill_diagonal(system, gram.diagonal() * (1 + 1e-9) + penalties)
    root = lapack.dtrtri(lapack.dpotrf(system, overwrite_a=True)[0], overwrite_c=True)[0]
    return root @ (target @ root), np.einsum("ij,ij->i", root, root)


class _Priors:
    """The families' priors. The intercept comes before them, and has none."""

    def __init__(self, families: Sequence[Family]) -> None:
        self.families = [(len(terms), size, others) for terms, size, others in families if terms]
        self.precisions = np.array([0] + [m / s**2 for m, s, _ in self.families for _ in range(m)])

    def shrinkage(self, estimates: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the ratio of each term's posterior mean to its estimate."""
        estimates, variances = estimates[1:], variances[1:]
        likelihoods = _likelihoods(estimates**2, variances)
        shrunk = likelihoods * _SIZES**2 / (variances[:, None] + _SIZES**2)
        kept, start = np.empty(len(estimates)), 0
        for count, size, others in self.families:
            rows = slice(start, start := start + count)
            laws, log_odds = _laws(count + len(others), size)
            if len(others):
                usual = np.median(variances[rows], keepdims=True)
                log_odds = log_odds + np.log(_likelihoods(others * usual, usual) @ laws).sum(axis=0)
            evidence = likelihoods[rows] @ laws + 1e-200
            posterior = softmax(log_odds + np.log(evidence).sum(axis=0))
            kept[rows] = shrunk[rows] @ laws / evidence @ posterior
        return kept.clip(1e-4, 1 - 1e-9)


def _likelihoods(squares: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the relative likelihood of each size, for estimates with these `squares`."""
    totals = variances[:, None] + _SIZES**2
    return softmax(-(squares[:, None] / totals + np.log(totals)) / 2, axis=1)


@lru_cache(64)
def _laws(count: int, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each law's weights on the sizes, as a column, and its log prior probability."""
    logs, shares = np.log(_SIZES[1:]), _SHARES[0.5 / count <= _SHARES]
    slabs = 1 / np.cosh(2 * (logs[:, None] - logs))
    slabs /= slabs.sum(axis=0)
    laws = np.hstack([np.vstack([np.full(len(logs), 1 - s), s * slabs]) for s in shares])
    # The logarithm of the sum's size over the expected one. Its law is a half-Cauchy's below, and
    # falls off twice as fast above, so that a lone large z-score is not taken at its word.
    excess = (logs + np.log(count * shares[:, None] / size**2) / 2).ravel()
    return laws, -np.log(np.cosh(np.maximum(-excess, 2 * excess)))
