"""Several policies, valued on one set of scores."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import read_decisions
from skpolicy.evaluation._estimate import check_alpha
from skpolicy.evaluation._folds import hold_out, warn_of
from skpolicy.evaluation._notes import thin_evidence
from skpolicy.policies import Decision, GLCPolicy


def compare(
    estimators: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    groups: Any = None,
    sample_weight: Any = None,
    cv: Any = "prefit",
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> pd.DataFrame:
    """Estimate how much better each policy is than the first, with paired intervals.

    All are valued on one set of DR scores, so that a difference comes from the decisions alone:
    those of the first estimator that has a score table, or y itself if none has.

    Parameters
    ----------
    estimators : dict
        Name to policy, Pipeline or search. The first is the reference. An array with a decision
        for each row of X stands for a rule from elsewhere: what ``predict`` or ``predict_proba``
        would return, or the arms' names. Its costs are those of the first estimator.
    X, y, alpha, groups, sample_weight, cv, n_jobs, random_state
        As in `evaluate`.

    Returns
    -------
    DataFrame
        A row for each name: ``welfare``, ``std_error``, ``spend``, ``treated_share``, then
        ``difference`` (its welfare less the first's), ``difference_std_error``,
        ``difference_conf_low`` and ``difference_conf_high``. Each interval holds on its own, with
        no correction for the number of comparisons.

    Examples
    --------
    >>> from skpolicy import ExactPolicy, RankCutPolicy
    >>> X = [[9.0, 4.0], [4.0, 1.0], [3.0, 1.0], [-1.0, 1.0]]  # effect, cost
    >>> policies = {"cut": RankCutPolicy(1.25).fit(X), "exact": ExactPolicy(1.25).fit(X)}
    >>> compare(policies, X, [8.0, 4.0, 2.0, 0.0])[["welfare", "difference"]]
           welfare  difference
    cut        1.5         0.0
    exact      3.0         1.5
    """
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError(
            "estimators must be a dict from names to estimators, such as "
            f"{{'old': old, 'new': new}}; got {estimators!r}."
        )
    check_alpha(alpha)
    models = {name: each for name, each in estimators.items() if hasattr(each, "fit")}
    options = {"groups": groups, "sample_weight": sample_weight, "random_state": random_state}
    valuation = hold_out(
        list(models.values()) or [GLCPolicy()], X, y, cv=cv, n_jobs=n_jobs, **options
    )
    by_name, draws = dict(zip(models, valuation.folds, strict=False)), valuation.draws

    found, reference, doubts = [], None, valuation.doubts
    for name, estimator in estimators.items():
        folds = by_name.get(name, valuation.folds[0])
        if name in models:
            decisions = [f.decide(f.fitted(), afresh=not valuation.prefit) for f in folds]
        else:
            share = read_decisions(
                estimator, f"estimators[{name!r}]", X, folds[0].rows.cohort.units.arms
            )
            decisions = [Decision(share[rows]) for rows in valuation.rows]
        pairs = [(fold.rows, decision) for fold, decision in zip(folds, decisions, strict=True)]
        welfare = draws.pool([rows.estimate(decision, rows.scores) for rows, decision in pairs])
        reference = reference or welfare
        difference, error, (low, high) = draws.summary(welfare - reference, alpha)
        doubts = doubts + thin_evidence(
            valuation, folds[0].rows.cohort.units.arms, decisions, welfare
        )
        found.append(
            {
                "welfare": welfare.value,
                "std_error": draws.std_error(welfare),
                "spend": draws.mean([rows.cohort.mean(d.share, rows.spend) for rows, d in pairs]),
                "treated_share": draws.mean([rows.cohort.mean(d.share) for rows, d in pairs]),
                "difference": difference,
                "difference_std_error": error,
                "difference_conf_low": low,
                "difference_conf_high": high,
            }
        )
    warn_of(doubts)
    return pd.DataFrame(found, index=list(estimators))
