"""Estimators that turn effects and costs into decisions, under per-head constraints."""

from skpolicy._compatibility import publish

from ._base import BasePolicy
from ._cohort import Cohort, Decision
from ._decider import Decider
from ._estimators import ExactPolicy, GLCPolicy, RankCutPolicy
from ._limits import Totals, check_labels, check_limits, restate, segment_floors
from ._rule import margins

__all__ = ["ExactPolicy", "GLCPolicy", "RankCutPolicy"]

publish(__name__, ExactPolicy, GLCPolicy, RankCutPolicy)
