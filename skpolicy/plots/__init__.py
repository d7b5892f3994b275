"""Pictures of what evaluation finds, and of rules. Drawing needs matplotlib."""

from skpolicy._compatibility import publish

from ._budget_coverage import BudgetCoverageDisplay
from ._curve import BudgetCurveDisplay
from ._effects import EffectsDisplay
from ._rank_cut import RankCutDisplay
from ._tree import TreeDisplay

__all__ = [
    "BudgetCoverageDisplay",
    "BudgetCurveDisplay",
    "EffectsDisplay",
    "RankCutDisplay",
    "TreeDisplay",
]

publish(__name__, BudgetCoverageDisplay, BudgetCurveDisplay, EffectsDisplay)
publish(__name__, RankCutDisplay, TreeDisplay)
