"""Estimators that turn effects and costs into decisions, under per-head constraints."""

from skpolicy._publish import publish
from skpolicy.policies._estimators import ExactPolicy, GLCPolicy, RankCutPolicy

__all__ = ["ExactPolicy", "GLCPolicy", "RankCutPolicy"]

publish(__name__, ExactPolicy, GLCPolicy, RankCutPolicy)
