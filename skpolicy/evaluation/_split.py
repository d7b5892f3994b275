"""An estimator taken apart: the stage that scores rows, and the policy that decides."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skpolicy.policies import BasePolicy, Decider
from skpolicy.scores import DRScores


class Stage(NamedTuple):
    """The transformers that stand before a policy: none, for a bare policy."""

    steps: tuple[Any, ...]

    @property
    def learns(self) -> bool:
        """Whether fitting can change it."""
        return not all(isinstance(step, FrozenEstimator) for step in self.steps)

    def scorer(self) -> tuple["Stage", DRScores] | None:
        """Return the steps before the last, and the last, if that is a `DRScores`."""
        last = self.steps[-1] if self.steps else None
        last = last.estimator if isinstance(last, FrozenEstimator) else last
        return (Stage(self.steps[:-1]), last) if isinstance(last, DRScores) else None

    def transform(self, X: Any) -> Any:
        """Return what the policy sees of `X`."""
        for step in self.steps:
            X = step.transform(X)
        return X

    def refit(self, X: Any, y: Any, *, table: bool, **given: Any) -> tuple["Stage", Any]:
        """Return a fitted clone and, if a `table` is wanted, what a Pipeline hands to the policy.

        Each step gets those of the `given` groups and weights that it takes.
        """
        steps = tuple(clone(step) for step in self.steps)
        for step in steps:
            params = {
                k: v for k, v in given.items() if v is not None and has_fit_parameter(step, k)
            }
            if step is steps[-1] and not table:
                step.fit(X, y, **params)
            elif hasattr(step, "fit_transform"):
                X = step.fit_transform(X, y, **params)
            else:
                X = step.fit(X, y, **params).transform(X)
        return Stage(steps), X if table else None


def is_search(estimator: Any) -> bool:
    """Tell whether `estimator` chooses among settings, as `GridSearchCV` does."""
    wraps = all(hasattr(estimator, name) for name in ("estimator", "refit", "cv"))
    return wraps and not isinstance(estimator, FrozenEstimator)


def split_estimator(estimator: Any) -> tuple[Stage, Decider]:
    """Find the stage and the policy in a policy, Pipeline, FrozenEstimator or fitted search."""
    *steps, last = _flatten(estimator)
    policy = last.estimator if isinstance(last, FrozenEstimator) else last
    if not isinstance(policy, BasePolicy):
        raise TypeError(
            "estimator must be a policy such as GLCPolicy, a Pipeline that ends in one, or a "
            "search over either that was fitted with refit=True; it ends in "
            f"{type(policy).__name__}."
        )
    return Stage(tuple(steps)), Decider(policy)


def _flatten(estimator: Any) -> Iterator[Any]:
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps:
            if step is not None and not isinstance(step, str):
                yield from _flatten(step)
    elif isinstance(estimator, FrozenEstimator):
        steps = _flatten(estimator.estimator)
        yield from (s if isinstance(s, FrozenEstimator) else FrozenEstimator(s) for s in steps)
    elif hasattr(estimator, "best_estimator_"):
        yield from _flatten(estimator.best_estimator_)
    else:
        yield estimator
