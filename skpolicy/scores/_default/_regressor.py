"""The default model: a Bayesian linear fit, blended with boosted trees."""

from functools import partial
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
from skpolicy.scores._default._sample import Training, learn_scales, standardize
from skpolicy.scores._default._screening import associations, screen, strongest
from skpolicy.scores._default._terms import bends, interactions, pairs, slopes

# DR scores are mostly noise, so their trees are smaller and slower to admit a feature.
_BOOSTING: dict[str, dict[str, Any]] = {
    "effect": {"num_leaves": 4, "learning_rate": 0.15, "linear_lambda": 10, "entry_fee": 10},
    "propensity": {"num_leaves": 4, "learning_rate": 0.25, "linear_lambda": 10, "entry_fee": 10},
    "outcome": {"num_leaves": 6, "learning_rate": 0.2, "linear_lambda": 1, "entry_fee": 2},
    "cost": {"num_leaves": 6, "learning_rate": 0.2, "linear_lambda": 1, "entry_fee": 2},
}
_MIN_ROWS_TO_BOOST = 80
_ENOUGH_HELD_OUT = 10_000
_ENOUGH_CLUSTERS = 50  # Fewer held-out ones cannot tell whether the trees have found anything.
_HEAD = 20_000  # The rows that set the scales and choose the terms.
# Time sets these limits on the columns: in all, with a slope by arm, in trees, bent and paired.
_MAX_KEPT, _MAX_BY_ARM, _MAX_BOOSTED, _MAX_BENT, _MAX_PAIRED = 400, 250, 120, 50, 7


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

    columns_ = slice(None)  # A model of a wide table keeps the columns that it chose.

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit the linear model and the trees, and blend them. `groups` are clusters."""
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        if not weights.all():
            used = np.flatnonzero(weights)
            X, y, weights = X[used], y[used], weights[used]
            groups = None if groups is None else groups[used]
        weights = weights / weights.mean()
        starts = None if groups is None else np.flatnonzero(np.append(1, np.diff(groups)))
        target = self._learn_link(np.asarray(y, float), weights)
        errors = weights * (target - np.average(target, weights=weights))

        n_arms = self.n_arms * (self.role == "outcome")
        self.columns_, passed_over = slice(None), np.empty(0)
        if (n_plain := X.shape[1] - n_arms - self.n_baselines) > _MAX_KEPT:
            kept, passed_over = screen(X, errors, n_plain, _MAX_KEPT)
            X = in_blocks(lambda block: block[:, kept], X)
            self.columns_ = kept[: len(kept) - n_arms]  # type: ignore[assignment]
        n_shared, arms = X.shape[1] - n_arms, np.eye(n_arms + 1)[:, 1:]
        if n_arms > 1:  # One more column lets the arms share what sets them off the control.
            treated = in_blocks(lambda block: block[:, n_shared:].sum(axis=1, keepdims=True), X)
            X, arms = Joined(X, treated), np.c_[arms, arms.sum(axis=1)]

        scales = learn_scales(head := X[:_HEAD])
        Z, arms = standardize(head, scales), standardize(arms, scales[n_shared:])
        sample = Training(X, scales, target, weights, starts, self.logistic_)
        errors = errors[:_HEAD].copy()
        boxes = self._fit_boxes(sample, Z, errors, arms, passed_over) if target.any() else []
        self.scales_ = scales[:n_shared]
        self.boxes_ = pack(by_arm(boxes, n_shared, arms) if n_arms else [boxes])
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the expected value for each row."""
        X = np.asarray(X, float)
        if self.role != "outcome":
            return self._link(evaluate(self.boxes_, 1, self.scales_, X[:, self.columns_])[0])
        arm = (X[:, -self.n_arms :] @ np.arange(1, self.n_arms + 1)).astype(int)
        return self.predict_arms(X[:, : -self.n_arms])[arm, np.arange(len(X))]

    def predict_arms(self, X: np.ndarray) -> np.ndarray:
        """Return a row of mean outcomes for the control and for each arm. `X` has no indicators."""
        sums = evaluate(self.boxes_, self.n_arms + 2, self.scales_, X[:, self.columns_])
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

    def _fit_boxes(
        self,
        sample: Training,
        Z: np.ndarray,
        errors: np.ndarray,
        arms: np.ndarray,
        passed_over: np.ndarray,
    ) -> list[Box]:
        """Fit to `sample`, whose first rows have `Z` and `errors`. `arms` are as in `by_arm`."""
        # Columns are taken in an order that follows from their values, so the user's cannot matter.
        keys = (np.random.default_rng(0).normal(size=len(Z)) @ Z).round(6)
        columns = [j for j in keys.argsort(kind="stable").tolist() if Z[:, j].any()]
        first = Z.shape[1] - arms.shape[1] - self.n_baselines
        plain, last = [j for j in columns if j < first], [j for j in columns if j >= first]
        switches = last if arms.size else []
        best = partial(strongest, associations(Z, errors).sum(axis=0), plain)

        size = 0.5
        if self.role == "effect":  # It should vary by a quarter of its mean, itself in doubt.
            size = np.hypot(self.origin_ / self.unit_, len(sample.y) ** -0.5) / 4
        families = [
            Family(slopes(plain), size, passed_over),
            *(Family(slopes([j]), size) for j in last),
            Family(list(bends(best(_MAX_BENT), Z)), size / 3),
            Family(list(pairs(best(_MAX_PAIRED), Z)), size / 5),
        ]
        for j in switches:
            varied, values = best(_MAX_BY_ARM // len(switches)), np.unique(arms[:, j - first])
            families.append(Family(interactions(varied, j, *values), size / 5))
        return self._add_trees(sample, best(_MAX_BOOSTED) + switches, *fit_linear(sample, families))

    def _add_trees(
        self, sample: Training, columns: list[int], linear: list[Box], freedom: float
    ) -> list[Box]:
        """Blend the `linear` model, which has those degrees of `freedom`, with boosted trees."""
        # What decides is worth several boosters. A nuisance model's errors are of second order.
        decides, n = self.role in ("effect", "cost"), len(sample.y)
        blocks = list(sample.runs(min(max(n // 5000, 4 if decides else 6), 10)))
        if n < _MIN_ROWS_TO_BOOST or not columns or len(blocks) < 2:
            return linear
        few = 1 if sample.starts is None else sample.starts[:_ENOUGH_CLUSTERS][-1]
        blocks = [block for block in blocks if block.start < max(few, _ENOUGH_HELD_OUT * decides)]
        settings = _BOOSTING[self.role] | {"seed": self.random_state, "tol": 0 if decides else 1e-3}
        # Many rows bear longer steps, and so fewer trees.
        stride = max(n / (100_000 if decides else 10_000), 1) ** 0.25
        settings["learning_rate"] = min(stride * settings["learning_rate"], 0.5)
        forests = boost(sample, columns, blocks, **settings)

        trees = np.concatenate(list(map(sample.predict, forests, blocks)))
        fitted, leverage = sample.predict(linear, slice(len(trees))), min(freedom / n, 0.5)
        share = trees_share(sample, fitted, trees, leverage, decides)
        kept = [box for forest in forests for box in forest] if share else []
        return scaled(linear, 1 - share) + scaled(kept, share / len(forests))
