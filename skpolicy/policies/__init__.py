"""Estimators that turn effects and costs into decisions, under per-head constraints."""

from skpolicy._compatibility import publish

from ._base import BasePolicy
from ._cohort import Cohort, Decision
from ._decider import Decider
from ._limits import Totals, check_cost_price, check_labels, check_limits, restate
from ._rule import margins
from ._threshold_policies import ExactPolicy, GLCPolicy, RankCutPolicy
from ._tree._conditions import Among, Column, Range
from ._tree._policy import TreePolicy
from ._tree._rule import Leaf

__all__ = ["ExactPolicy", "GLCPolicy", "RankCutPolicy", "TreePolicy"]

publish(__name__, ExactPolicy, GLCPolicy, RankCutPolicy, TreePolicy, Among, Column, Leaf, Range)
