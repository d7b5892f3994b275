"""The default model: a Bayesian linear fit, blended with boosted trees."""

from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator

from skpolicy._compatibility import parameters
from skpolicy.scores._blocks import Joined, in_blocks
from skpolicy.scores._default._blend import trees_share
from skpolicy.scores._default._boosting import boost
from skpolicy.scores._default._boxes import Box, by_arm, evaluate, pack, scaled
from skpolicy.scores._default._linear import Family, fit_linear
from skpolicy.scores._default._sample import Sample, learn_scales, standardize
from skpolicy.scores._default._terms import bends, interactions, pairs, promising, slopes

# DR scores are mostly noise, so their trees are smaller and slower to admit a feature.
_BOOSTING: dict[str, dict[str, Any]] = {
    "effect": {"num_leaves": 4, "learning_rate": 0.15, "linear_lambda": 10, "entry_fee": 10},
    "propensity": {"num_leaves": 4, "learning_rate": 0.25, "linear_lambda": 10, "entry_fee": 10},
    "outcome": {"num_leaves": 6, "learning_rate": 0.2, "linear_lambda": 1, "entry_fee": 2},
    "cost": {"num_leaves": 6, "learning_rate": 0.2, "linear_lambda": 1, "entry_fee": 2},
}
_MIN_ROWS_TO_BOOST = 80
_ENOUGH_HELD_OUT = 10_000
_HEAD = 20_000  # The rows that set the scales and choose the terms.
# Time sets these limits on the columns that are paired, bent and boosted, and on the slopes by arm.
_MAX_PAIRED, _MAX_BENT, _MAX_BOOSTED, _MAX_BY_ARM = 7, 80, 200, 500


@parameters
class BlendedRegressor(BaseEstimator):
    """A regression that is as flexible as the rows bear out.

    Runs of consecutive rows are held out, so rows must come in random order, each cluster's
    together.

    Parameters
    ----------
    role : {"effect", "outcome", "propensity", "cost"}, default="effect"
        What is predicted. Outcomes and propensities that take two values are modelled as log odds.
    random_state : int, default=0
        Seeds the boosters.
    n_arms : int, default=1
        The number of indicators of the arm, in which an outcome model's columns end.
    n_baselines : int, default=0
        The number of last columns that are each expected to say as much as all the others.
    """

    role: str = "effect"
    random_state: int = 0
    n_arms: int = 1
    n_baselines: int = 0

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the linear model and then the trees. `groups` are clusters."""
        y, weights = (
            np.asarray(y, float),
            np.ones(len(y)) if sample_weight is None else sample_weight,
        )
        if not (used := weights > 0).all():
            used = np.flatnonzero(used)
            X, y, weights = X[used], y[used], weights[used]
            groups = None if groups is None else groups[used]
        weights = weights / weights.mean()
        starts = None if groups is None else np.flatnonzero(np.append(1, np.diff(groups)))
        n_shared = X.shape[1] - self.n_arms * (self.role == "outcome")
        arms = np.eye(self.n_arms + 1)[:, 1 : 1 + X.shape[1] - n_shared]
        if arms.shape[1] > 1:  # One more column lets the arms share what sets them off the control.
            treated = in_blocks(lambda block: block[:, n_shared:].sum(axis=1, keepdims=True), X)
            X, arms = Joined(X, treated), np.c_[arms, arms.sum(axis=1)]
        head = X[:_HEAD]
        scales = learn_scales(head)
        arms = standardize(arms, scales[n_shared:])
        target = self._learn_link(y, weights)
        sample = Sample(X, scales, target, weights, starts, self.logistic_)
        boxes = self._fit_boxes(sample, standardize(head, scales), arms) if target.any() else []
        self.scales_ = scales[:n_shared]
        self.boxes_ = pack(by_arm(boxes, n_shared, arms) if arms.size else [boxes])
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the expected value for each row."""
        X = np.asarray(X, float)
        if self.role != "outcome":
            return self._link(evaluate(self.boxes_, 1, self.scales_, X)[0])
        arm = (X[:, -self.n_arms :] @ np.arange(1, self.n_arms + 1)).astype(int)
        return self.predict_arms(X[:, : -self.n_arms])[arm, np.arange(len(X))]

    def predict_arms(self, X: np.ndarray) -> np.ndarray:
        """Return a row of mean outcomes for the control and for each arm. `X` has no indicators."""
        sums = evaluate(self.boxes_, self.n_arms + 2, self.scales_, X)
        return self._link(sums[0] + sums[1:])

    def _link(self, index: np.ndarray) -> np.ndarray:
        return self.origin_ + self.unit_ * (expit(index) if self.logistic_ else index)

    def _learn_link(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return y as 0 and 1 for log odds, and otherwise standardised."""
        low, high = float(y.min()), float(y.max())
        binary = low < high and ((y == low) | (y == high)).all()
        self.logistic_ = bool(binary and self.role in ("outcome", "propensity"))
        if self.logistic_ or low == high:
            self.origin_, self.unit_ = low, high - low or 1.0
        else:
            self.origin_ = float(np.average(y, weights=weights))
            self.unit_ = float(np.average((y - self.origin_) ** 2, weights=weights) ** 0.5)
        return (y - self.origin_) / self.unit_

    def _fit_boxes(self, sample: Sample, Z: np.ndarray, arms: np.ndarray) -> list[Box]:
        """Fit to `sample`, whose first rows are `Z`. `arms` has each arm's last columns."""
        # Columns are taken in an order that follows from their values, so the user's cannot matter.
        keys = (np.random.default_rng(0).normal(size=len(Z)) @ Z).round(6)
        columns = [j for j in keys.argsort(kind="stable").tolist() if Z[:, j].any()]
        linear, used = fit_linear(sample, self._families(sample, columns, Z, arms))
        columns = [j for j in columns if j < Z.shape[1] - self.n_baselines]
        forests, blocks = self._fit_trees(sample, columns)
        if not forests:
            return linear
        trees = np.concatenate(list(map(sample.predict, forests, blocks)))
        leverage = min(used / len(sample.y), 0.5)
        share = trees_share(sample, sample.predict(linear, slice(len(trees))), trees, leverage)
        kept = [box for forest in forests for box in forest] if share else []
        return scaled(linear, 1 - share) + scaled(kept, share / len(forests))

    def _families(
        self, sample: Sample, columns: list[int], Z: np.ndarray, arms: np.ndarray
    ) -> list[Family]:
        size, y = 0.5, sample.pulls(slice(len(Z)))
        if self.role == "effect":  # It should vary by about a third of its mean, itself in doubt.
            size = np.hypot(self.origin_ / self.unit_, len(sample.y) ** -0.5) / 3
        first = Z.shape[1] - arms.shape[1] - self.n_baselines
        plain, last = [j for j in columns if j < first], [j for j in columns if j >= first]
        families = [Family(slopes(plain), size), *(Family(slopes([j]), size) for j in last)]
        families.append(Family(list(bends(promising(Z, y, plain, _MAX_BENT), Z)), size / 3))
        families.append(Family(list(pairs(promising(Z, y, plain, _MAX_PAIRED), Z)), size / 5))
        if arms.size and last:
            chosen = promising(Z, y, plain, _MAX_BY_ARM // len(last))
            for j in last:
                values = np.unique(arms[:, j - first])
                families.append(Family(interactions(chosen, j, *values), size / 5))
        return families

    def _fit_trees(self, sample: Sample, columns: list[int]) -> tuple[list[list[Box]], list[slice]]:
        """Return the boosters' leaves, and the rows that each held out."""
        # What decides is worth several boosters. A nuisance model's errors are of second order.
        decides, n = self.role in ("effect", "cost"), len(sample.y)
        blocks = list(sample.runs(min(max(n // 5000, 4 if decides else 6), 10)))
        if n < _MIN_ROWS_TO_BOOST or not columns or len(blocks) < 2:
            return [], []
        several = decides and len(columns) <= _MAX_BOOSTED
        blocks = [block for block in blocks if block.start < (_ENOUGH_HELD_OUT if several else 1)]
        if (
            len(columns) > _MAX_BOOSTED
        ):  # The rows that will judge the trees must not choose for them.
            rows = slice(blocks[0].stop, blocks[0].stop + _HEAD)
            Z, y = standardize(sample.X[rows], sample.scales), sample.pulls(rows)
            columns = promising(Z, y, columns, _MAX_BOOSTED)
        settings = _BOOSTING[self.role] | {"seed": self.random_state, "tol": 0 if decides else 1e-3}
        # Many rows bear longer steps, and so fewer trees.
        stride = max(n / (100_000 if decides else 10_000), 1) ** 0.25
        settings["learning_rate"] = min(stride * settings["learning_rate"], 0.5)
        return boost(sample, columns, blocks, **settings), blocks
