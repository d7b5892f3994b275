"""Pictures of budget curves and of the rank-and-cut diagnostic. Drawing needs matplotlib."""

from skpolicy._compatibility import publish

from ._budget_coverage import BudgetCoverageDisplay
from ._curve import BudgetCurveDisplay
from ._rank_cut import RankCutDisplay
from ._tree import TreeDisplay

__all__ = ["BudgetCoverageDisplay", "BudgetCurveDisplay", "RankCutDisplay", "TreeDisplay"]

publish(__name__, BudgetCoverageDisplay, BudgetCurveDisplay, RankCutDisplay, TreeDisplay)
