"""What a policy is worth: reports, comparisons, budget curves and scorers."""

from skpolicy._compatibility import publish

from ._by_group import evaluate_by
from ._compare import compare
from ._curve import budget_curve
from ._estimate import check_alpha
from ._evaluate import evaluate
from ._rank_cut import RankCutDiagnostic, diagnose_rank_cut
from ._report import PolicyReport
from ._scorer import _WelfareScorer, make_welfare_scorer
from ._split import Stage, split_estimator

__all__ = [
    "PolicyReport",
    "RankCutDiagnostic",
    "budget_curve",
    "compare",
    "diagnose_rank_cut",
    "evaluate",
    "evaluate_by",
    "make_welfare_scorer",
]

publish(__name__, PolicyReport, RankCutDiagnostic, _WelfareScorer)
