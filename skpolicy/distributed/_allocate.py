"""From a fitted estimator and a Dask DataFrame to one allocation."""

from dataclasses import replace
from typing import Any

import dask.dataframe as dd
import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skpolicy.distributed._population import DaskPopulation
from skpolicy.distributed._scoring import score_partitions
from skpolicy.distributed._series import to_series
from skpolicy.evaluation import split_estimator
from skpolicy.policies import restate
from skpolicy.solvers import Allocation, InfeasibleError, check_constraints


def allocate(
    estimator: Any,
    ddf: dd.DataFrame,
    *,
    total_budget: float | None = None,
    min_treated: int | None = None,
) -> Allocation:
    """Allocate one budget across all the rows of a Dask DataFrame.

    The constraints hold over the whole table, however it is partitioned and whatever the policy's
    `scope`. The work runs on the current `distributed.Client`, or else on Dask's local scheduler.

    Parameters
    ----------
    estimator : policy or Pipeline
        A fitted policy, or a fitted Pipeline or search that ends in one.
    ddf : dask.dataframe.DataFrame
        The columns that `estimator` was fitted on, and any others, which are ignored. It is read
        now, and again whenever the assignment is computed, so it must give the same rows in the
        same order each time.
    total_budget : float, default=None
        Most to spend, in place of the policy's `budget` per head.
    min_treated : int, default=None
        Fewest rows to treat, in place of the policy's `coverage`.

    Returns
    -------
    Allocation
        Its `assignment` is a lazy Dask Series of booleans, aligned with `ddf`. The totals, prices
        and bound are numbers, and are those of the same problem in memory. Attach the Series with
        ``ddf.assign`` before you persist, repartition or merge either: after that, Dask would
        join them on the index, and mix up rows whose index repeats.

    Raises
    ------
    InfeasibleError
        If the budget cannot pay for the floors.
    ValueError
        If a partition holds a bad value. The message names the partition and the column.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpolicy import GLCPolicy
    >>> scores = pd.DataFrame({"effect": [5.0, 4.0, 1.0, 2.0], "cost": 1.0})
    >>> ddf = dd.from_pandas(scores, npartitions=2)
    >>> allocation = allocate(GLCPolicy(budget=0.5).fit(scores), ddf)
    >>> allocation.assignment.compute().tolist(), allocation.value
    ([True, True, False, False], 9.0)
    """
    stage, decider = split_estimator(estimator)
    check_is_fitted(policy := decider.policy)
    if not isinstance(ddf, dd.DataFrame):
        raise TypeError(
            f"ddf must be a Dask DataFrame; got {type(ddf).__name__}. For a table in memory, "
            "call the estimator's predict."
        )
    given = {"total_budget": total_budget, "min_treated": min_treated}
    decider.totals(1, None, **given)  # Refuse bad totals before the long part.
    names = list(getattr((*stage.steps, policy)[0], "feature_names_in_", ddf.columns))
    if set(names) < set(ddf.columns):
        ddf = ddf[names]
    seed = None
    if policy.random_state is not None:
        seed = int(check_random_state(policy.random_state).randint(2**31 - 1))

    scored = score_partitions(stage, decider, ddf, seed)
    size, by_label = scored.size, scored.segment_sizes()
    if not size:
        raise ValueError("ddf has no rows. Check the filter that selected them.")
    totals = decider.totals(size, by_label, **given)
    constraints, labels = check_constraints(*totals)
    sizes = [by_label[label] for label in labels]
    sizes.append(size - sum(sizes))
    population = DaskPopulation(scored.coded(labels), labels, np.array(sizes), seed)
    prints = [census.fingerprint for census in scored.censuses]
    del scored  # Frees the workers' shards with the old codes.

    try:
        allocation = decider.allocate(population, constraints)
    except InfeasibleError as error:
        raise restate(error, totals, size) from None
    return replace(allocation, assignment=to_series(ddf, allocation.assignment, prints, seed))
