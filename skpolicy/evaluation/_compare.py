"""Several fitted policies, valued on one set of scores."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from skpolicy._tables import Outcomes, is_score_table
from skpolicy.evaluation._estimate import check_alpha, read_clusters
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.evaluation._split import split_estimator


def compare(
    estimators: Mapping[Any, Any],
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    groups: Any = None,
    sample_weight: Any = None,
) -> pd.DataFrame:
    """Estimate how much better each fitted policy is than the first, with paired intervals.

    All are valued on one set of DR scores, so that a difference comes from the decisions alone:
    those of the first estimator that has a score table, or y itself if none has.

    Parameters
    ----------
    estimators : dict
        Name to fitted policy, Pipeline or search. The first is the reference.
    X, y, alpha, groups, sample_weight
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
            "estimators must be a dict from names to fitted estimators, such as "
            f"{{'old': old, 'new': new}}; got {estimators!r}."
        )
    check_alpha(alpha)
    outcomes = Outcomes.read(X, y, sample_weight)
    outcomes.arms()
    clusters = read_clusters(groups, X)
    parts = [split_estimator(estimator) for estimator in estimators.values()]
    tables = [stage.transform(X) for stage, _ in parts]
    judge = next(filter(is_score_table, tables), tables[0])
    evidence = outcomes.evaluation_scores(judge)

    rows, reference = [], None
    for (_, decider), table in zip(parts, tables, strict=True):
        cohort = decider.read(table)
        sample, decision = HeldOut(cohort, evidence), decider.decide(cohort)
        welfare = sample.welfare(decision)
        reference = reference or welfare
        difference, error, (low, high) = (welfare - reference).summary(clusters, alpha)
        rows.append(
            {
                "welfare": welfare.value,
                "std_error": welfare.std_error(clusters),
                "spend": sample.total_spend(decision) / cohort.size,
                "treated_share": sample.weigh(decision.share).mean(),
                "difference": difference,
                "difference_std_error": error,
                "difference_conf_low": low,
                "difference_conf_high": high,
            }
        )
    return pd.DataFrame(rows, index=list(estimators))
