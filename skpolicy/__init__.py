"""Decide who gets a treatment under a budget and a coverage floor."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `import skpolicy.solvers` does not wait for scikit-learn.
_HOMES = {
    "solvers": ["InfeasibleError", "NoFeasibleCutError", "SearchLimitWarning"],
    "scores": ["DRScores", "make_target"],
    "policies": ["ExactPolicy", "GLCPolicy", "RankCutPolicy", "TreePolicy"],
    "evaluation": [
        "PolicyReport",
        "RankCutDiagnostic",
        "budget_curve",
        "compare",
        "diagnose_rank_cut",
        "evaluate",
        "evaluate_by",
        "make_welfare_scorer",
    ],
    "plots": [
        "BudgetCoverageDisplay",
        "BudgetCurveDisplay",
        "EffectsDisplay",
        "RankCutDisplay",
        "TreeDisplay",
    ],
    "datasets": [],
    "distributed": [],
}
__all__ = [name for names in _HOMES.values() for name in names]

if TYPE_CHECKING:
    from skpolicy.evaluation import *  # noqa: F403
    from skpolicy.plots import *  # noqa: F403
    from skpolicy.policies import *  # noqa: F403
    from skpolicy.scores import *  # noqa: F403
    from skpolicy.solvers import InfeasibleError, NoFeasibleCutError, SearchLimitWarning  # noqa: F401


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return import_module(f"skpolicy.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"skpolicy.{home}"), name)
    raise AttributeError(f"module 'skpolicy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_HOMES, "__version__"])
