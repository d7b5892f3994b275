"""Pictures of budget curves and of the rank-and-cut diagnostic. Drawing needs matplotlib."""

from skpolicy._publish import publish
from skpolicy.plots._curve import BudgetCurveDisplay
from skpolicy.plots._grid import BudgetCoverageDisplay
from skpolicy.plots._rank_cut import RankCutDisplay

__all__ = ["BudgetCoverageDisplay", "BudgetCurveDisplay", "RankCutDisplay"]

publish(__name__, BudgetCoverageDisplay, BudgetCurveDisplay, RankCutDisplay)
