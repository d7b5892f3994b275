"""How far a ranking by effect per cost is from the best rule: section 7 of Cerulli's paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import as_frame
from skpolicy.evaluation._report import figure
from skpolicy.evaluation._split import split_estimator
from skpolicy.policies import margins
from skpolicy.solvers import NoFeasibleCutError, allocate_lp, allocate_rank_cut

_REGIMES = {
    1: "Costs vary and the floor binds, so ranking by ratio misallocates: use GLCPolicy.",
    2: "Costs vary but the floor is slack, so ranking by ratio is nearly optimal.",
    3: "The floor binds but costs are flat, so ranking by ratio is optimal.",
    4: "Costs are flat and the floor is slack, so ranking by ratio is optimal.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RankCutDiagnostic:
    """The LP's choice beside as many rows taken by effect per cost. Made by `diagnose_rank_cut`.

    Welfare is predicted, not held out, and per head. The LP treats a row of cost c if its ratio
    passes b(c) = λ − ν/c; the ranking, if it passes t.

    Attributes
    ----------
    regime : {1, 2, 3, 4}
        The paper's case: costs vary (1, 2) or are flat (3, 4), and the floor binds (1, 3) or not.
    description : str
        The regime in words.
    misallocated_share : float
        Share of rows on which the two disagree.
    welfare_loss : float
        The LP's welfare less the ranking's, the paper's Δ. It is negative where the ranking buys
        welfare by overspending.
    extra_spend : float
        The ranking's spend less the LP's.
    net_loss : float
        ``welfare_loss + budget_price * extra_spend``: the loss once that money is paid for.
    bound_term : float
        ``E[c·|t − b(c)|]``, to which the paper's bound on the loss is proportional.
    crossing_cost : float
        ν/(λ − t). The ranking is too strict below this cost and too lenient above. NaN if the
        boundaries do not cross.
    cut_ratio, budget_price, coverage_price : float
        t, λ and ν.
    has_feasible_cut : bool
        Whether `RankCutPolicy` can meet the constraints on these rows at all.
    units : DataFrame
        Each row's ``effect`` and ``cost``, and whether ``lp`` and ``rank_cut`` treat it.

    Examples
    --------
    >>> from skpolicy import GLCPolicy
    >>> X = [[6.0, 2.0], [4.0, 1.0], [1.0, 1.0]]  # effect, cost
    >>> diagnose_rank_cut(GLCPolicy(budget=1), X).description
    'Costs vary but the floor is slack, so ranking by ratio is nearly optimal.'
    """

    regime: int
    description: str
    misallocated_share: float
    welfare_loss: float
    extra_spend: float
    net_loss: float
    bound_term: float
    crossing_cost: float
    cut_ratio: float
    budget_price: float
    coverage_price: float
    has_feasible_cut: bool
    units: pd.DataFrame

    def __repr__(self) -> str:
        lines = {
            "misallocated": f"{self.misallocated_share:.1%}",
            "welfare loss": figure(self.welfare_loss),
            "extra spend": figure(self.extra_spend),
            "loss net of that spend": figure(self.net_loss),
            "bound term": figure(self.bound_term),
            "crossing cost": figure(self.crossing_cost) if self.crossing_cost > 0 else "none",
            "feasible cut": "yes" if self.has_feasible_cut else "no",
        }
        table = "\n".join(f"{name:<23}{value:>10}" for name, value in lines.items())
        blocks = [f"Regime {self.regime}. {self.description}", table]
        if self.welfare_loss < 0 < self.extra_spend:
            blocks.append("The ranking gains welfare only by spending more than the LP.")
        return "\n\n".join(blocks)


def diagnose_rank_cut(estimator: Any, X: Any) -> RankCutDiagnostic:
    """Find out whether ranking by effect per cost is good enough for these rows.

    As in the paper's simulation 2, the ranking treats as many rows as the LP does, whatever that
    costs. It is a yardstick and no policy: `RankCutPolicy` never overspends.

    Parameters
    ----------
    estimator : estimator
        Any policy, fitted or not, or a fitted Pipeline or search that ends in one. It gives the
        budget, the coverage and the columns to read. The paper's theory has no segment floors, so
        it must have none.
    X : table of shape (n_samples, n_features)
        The rows to allocate.

    Returns
    -------
    RankCutDiagnostic
        Print it, read its attributes, or draw it with `RankCutDisplay`.

    Examples
    --------
    >>> from skpolicy import GLCPolicy
    >>> X = [[10.0, 5.0], [1.0, 1.0], [1.0, 1.0]]  # effect, cost
    >>> found = diagnose_rank_cut(GLCPolicy(budget=5 / 3, coverage=2 / 3), X)
    >>> found.regime, found.has_feasible_cut
    (1, False)
    """
    stage, decider = split_estimator(estimator)
    policy = decider.policy
    if policy.segment_coverage:
        raise ValueError(
            "The rank-and-cut diagnostic covers one overall floor; got segment_coverage="
            f"{policy.segment_coverage!r}. Set it to None, or value the policies with compare."
        )
    table = stage.transform(X)
    cohort = decider.read(table)
    if cohort.units.cost.shape[1] > 1:
        raise ValueError(
            "The rank-and-cut diagnostic covers one treatment, as the paper's theory does; X has "
            f"the arms {cohort.units.arms}. Value RankCutPolicy beside GLCPolicy with compare."
        )
    effect, cost, n = cohort.units.effect[:, 0], cohort.units.cost[:, 0], cohort.size
    totals = decider.totals(n, {})
    lp = cohort.assign(allocate_lp, totals)
    shares, price, credit = lp.assignment.ravel(), lp.budget_price, lp.coverage_price

    best = shares == 1
    if best.sum() < totals.min_treated:  # Two fractions sum to one row, and the cheaper fits.
        best[min(np.flatnonzero(shares % 1), key=lambda row: cost[row])] = True
    ranked, cut = _top_by_ratio(effect, cost, best)
    cut = cut if np.isfinite(cut) else price
    try:
        has_feasible_cut = bool(cohort.assign(allocate_rank_cut, totals))
    except NoFeasibleCutError:
        has_feasible_cut = False

    moved = best.astype(int) - ranked
    regime = (1 if np.ptp(cost) > 1e-12 * cost.max() else 3) + (not credit)
    return RankCutDiagnostic(
        regime=regime,
        description=_REGIMES[regime],
        misallocated_share=float(np.abs(moved).mean()),
        welfare_loss=float(moved @ effect) / n,
        extra_spend=float(-moved @ cost) / n,
        net_loss=float(moved @ margins(cohort.units, lp)[:, 0]) / n,
        bound_term=float(np.abs(cost * (cut - price) + credit).mean()),
        crossing_cost=credit / (price - cut) if credit and price > cut else np.nan,
        cut_ratio=cut,
        budget_price=price,
        coverage_price=credit,
        has_feasible_cut=has_feasible_cut,
        units=pd.DataFrame(
            {"effect": effect, "cost": cost, "lp": best, "rank_cut": ranked}, as_frame(table).index
        ),
    )


def _top_by_ratio(
    effect: np.ndarray, cost: np.ndarray, best: np.ndarray
) -> tuple[np.ndarray, float]:
    """Mark as many rows as `best` does, and return them with the last one's ratio."""
    count = int(best.sum())
    if not count:
        return best.copy(), np.inf
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where(effect == 0, 0.0, effect / cost)
    cut = float(np.partition(ratio, -count)[-count])
    tied = np.isclose(ratio, cut, rtol=1e-12, atol=0)
    ranked = (ratio > cut) & ~tied
    # A tie is no disagreement, so it goes the LP's way.
    queue = np.r_[np.flatnonzero(tied & best), np.flatnonzero(tied & ~best)]
    ranked[queue[: count - ranked.sum()]] = True
    return ranked, cut
