"""An estimator taken apart: the stage that scores rows, and the policy that decides."""

from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skpolicy.policies import BasePolicy, Decider


class Stage(NamedTuple):
    """The transformers that stand before a policy: none, for a bare policy."""

    steps: tuple[Any, ...]

    def transform(self, X: Any) -> Any:
        """Return what the policy sees of `X`."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def refit(self, X: Any, y: Any, groups: Any = None) -> tuple["Stage", Any]:
        """Return a fitted clone, and what a Pipeline would hand to the policy's `fit`."""
        steps = tuple(clone(step) for step in self.steps)
        for step in steps:
            grouped = groups is not None and has_fit_parameter(step, "groups")
            params = {"groups": groups} if grouped else {}
            if hasattr(step, "fit_transform"):
                X = step.fit_transform(X, y, **params)
            else:
                X = step.fit(X, y, **params).transform(X)
        return Stage(steps), X


def split_estimator(estimator: Any) -> tuple[Stage, Decider]:
    """Find the stage and the policy in a policy, Pipeline, FrozenEstimator or fitted search."""
    if isinstance(estimator, BasePolicy):
        return Stage(()), Decider(estimator)
    if isinstance(estimator, Pipeline):
        *first, last = (step for _, step in estimator.steps)
        stage, policy = split_estimator(last)
        steps = (step for step in first if step is not None and not isinstance(step, str))
        return Stage((*steps, *stage.steps)), policy
    if isinstance(estimator, FrozenEstimator):
        stage, policy = split_estimator(estimator.estimator)
        return Stage(tuple(map(FrozenEstimator, stage.steps))), policy
    if hasattr(estimator, "best_estimator_"):
        return split_estimator(estimator.best_estimator_)
    raise TypeError(
        "estimator must be a policy such as GLCPolicy, a Pipeline that ends in one, or a search "
        f"over either that was fitted with refit=True; it ends in {type(estimator).__name__}."
    )
