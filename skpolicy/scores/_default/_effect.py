"""The default effect model: a regression of DR scores, steadied by the outcome models."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.linalg import eigh
from sklearn.base import BaseEstimator

from skpolicy._compatibility import parameters
from skpolicy._tables import Target
from skpolicy.scores._blocks import Joined, in_blocks
from skpolicy.scores._default._regressor import BlendedRegressor

# The plug-in's largest share, and the disagreement, in χ² units, that halves it.
_MAX_SHARE, _HALVING_DISTANCE = 0.4, 50
_SAMPLE = 5000
_PILE = 0.2  # The share of outcomes at their least or greatest value that makes it a bound.
_FLAT = 0.3  # The share of an effect that is not expected to follow the room.


@parameters
class EffectModel(BaseEstimator):
    """Regressions of DR scores, which lean on the outcome models where the scores say little.

    - A row's *baseline*, its mean outcome over the arms, is one more covariate.
    - Where outcomes pile up at a bound, as rare events do at 0, both the effect and the variance
      are expected to grow with the baseline's *room*, its distance from that bound. Effects are
      regressed in that unit, which is close to regressing log odds.
    - Several arms' scores are first turned into combinations with independent noise, from what the
      arms seem to share to where they seem not to differ. Each is shrunk on its own evidence.
    - The result is drawn towards the plug-in estimate μ₁ − μ₀. That is the less noisy, but biased
      if the outcome model is wrong. So it never moves the mean effect, and its share vanishes as
      rows show the two to disagree, which keeps the estimate doubly robust.

    Parameters
    ----------
    outcome_models : sequence of BlendedRegressor
        Fitted outcome models, which are averaged.
    random_state : int, default=0
        Seeds the regressions.
    controls : sequence of float, default=()
        The values at which the outcome models' controls are held, for every row.
    """

    outcome_models: Sequence[Any] = ()
    random_state: int = 0
    controls: Any = ()

    def learn(
        self, X: np.ndarray, scores: np.ndarray, target: Target, weights: Any, groups: Any
    ) -> Self:
        """Fit to the DR `scores`, which have a column for each arm and rows in random order."""
        weights = np.ones(len(X)) if weights is None else weights
        self.arm_shares_ = np.bincount(target.treatment, weights) / weights.sum()
        self.bounds_ = _bounds(target.outcome[weights > 0])
        baseline = in_blocks(lambda block: self._from_outcomes(block)[0], X)
        self.mean_room_ = float(np.average(self._room(baseline), weights=weights)) or 1.0
        unit, rows = self._unit(baseline), np.flatnonzero(weights)[:_SAMPLE].copy()
        plug_in = self._from_outcomes(X[rows])[1]

        rotation = _rotation(scores, plug_in, weights)
        self.mixing_ = np.linalg.inv(rotation)
        self.regressions_ = [
            BlendedRegressor("effect", self.random_state, n_baselines=1).fit(
                Joined(X, baseline[:, None]), scores @ column / unit, weights * unit, groups
            )
            for column in rotation.T
        ]
        gap = (plug_in - self._regress(X[rows], baseline[rows])).T
        self.offset_ = np.average(gap, 0, weights[rows])
        variance = np.average((gap - self.offset_) ** 2, 0, weights[rows])
        noise = np.cov(scores.T, aweights=weights, ddof=0).reshape(rotation.shape).diagonal()
        distance = np.count_nonzero(weights) * variance / np.where(noise > 0, noise, 1)
        self.share_ = _MAX_SHARE / (1 + distance / _HALVING_DISTANCE)
        return self

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Stay as `learn` left it. EconML calls this, but would pass no clusters."""
        return self

    def __sklearn_clone__(self) -> Self:
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        if stack := state.pop("stack_", None):  # Format 1 has one arm, and no use for baselines.
            stack.scales_ = np.vstack([stack.scales_, [0, 0, 0, 1]])
            self.regressions_, self.mixing_, self.arm_shares_ = [stack], np.eye(1), np.zeros(2)
            self.bounds_, self.mean_room_ = [], 1.0
        super().__setstate__(state)

    def predict(self, X: Any) -> np.ndarray:
        """Return the effect for each row, with a column for each of several arms."""
        X = np.asarray(X, float, order="F")
        baseline, plug_in = self._from_outcomes(X)
        regression = self._regress(X, baseline).T
        effect = regression + self.share_ * (plug_in.T - self.offset_ - regression)
        return effect if effect.shape[1] > 1 else effect[:, 0]

    __call__ = predict  # SHAP explains any function.

    def _from_outcomes(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the baselines, and a row of plug-in estimates for each arm."""
        held = np.broadcast_to(self.controls, (len(X), len(self.controls)))
        X = np.asfortranarray(Joined(X, held)[:])
        means: Any = sum(m.predict_arms(X) for m in self.outcome_models) / len(self.outcome_models)
        return _mix(self.arm_shares_, means), means[1:] - means[0]

    def _room(self, baseline: np.ndarray) -> np.ndarray:
        room = np.ones(len(baseline))
        for bound, sign in self.bounds_:
            room *= np.maximum(sign * (baseline - bound), 0)
        return room

    def _unit(self, baseline: np.ndarray) -> np.ndarray:
        return _FLAT + (1 - _FLAT) / self.mean_room_ * self._room(baseline)

    def _regress(self, X: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        X = Joined(X, baseline[:, None])[:]
        combinations = [model.predict(X) for model in self.regressions_]
        return np.array([_mix(arm, combinations) for arm in self.mixing_.T]) * self._unit(baseline)


def _bounds(outcome: np.ndarray) -> list[tuple[float, int]]:
    """Return the ends at which outcomes pile up, each with the side on which the others lie."""
    ends = [(float(outcome.min()), 1), (float(outcome.max()), -1)]
    return [(end, sign) for end, sign in ends if _PILE <= np.mean(outcome == end) < 1]


def _mix(shares: np.ndarray, rows: Any) -> Any:
    # A matrix product would round a row differently from batch to batch, and so break ties.
    return sum(share * row for share, row in zip(shares, rows, strict=True))


def _rotation(scores: np.ndarray, plug_in: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, as columns, the combinations of arms whose noise and signal are both uncorrelated.

    Where the plug-in shows little signal, effects are expected to vary in step with their means.
    """
    noise = np.atleast_2d(np.cov(scores.T, aweights=weights, ddof=0))
    noise += np.eye(len(noise)) * (1e-9 * noise.trace() or 1.0)
    mean = np.average(scores, 0, weights)
    expected = np.outer(mean, mean) + noise.diagonal().mean() / len(scores)
    return eigh(np.cov(plug_in, ddof=0) + expected / 10, noise)[1]
