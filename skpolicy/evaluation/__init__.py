"""What a policy is worth: reports, comparisons, budget curves and scorers."""

from skpolicy._publish import publish
from skpolicy.evaluation._compare import compare
from skpolicy.evaluation._curve import budget_curve
from skpolicy.evaluation._evaluate import evaluate
from skpolicy.evaluation._rank_cut import RankCutDiagnostic, diagnose_rank_cut
from skpolicy.evaluation._report import PolicyReport
from skpolicy.evaluation._scorer import _WelfareScorer, make_welfare_scorer

__all__ = [
    "PolicyReport",
    "RankCutDiagnostic",
    "budget_curve",
    "compare",
    "diagnose_rank_cut",
    "evaluate",
    "make_welfare_scorer",
]

publish(__name__, PolicyReport, RankCutDiagnostic, _WelfareScorer)
