"""From a fitted estimator and a Dask DataFrame to one allocation."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import dask.dataframe as dd
import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skpolicy.distributed._population import DaskPopulation
from skpolicy.distributed._scoring import score_partitions
from skpolicy.distributed._series import attach
from skpolicy.evaluation import split_estimator
from skpolicy.policies import restate
from skpolicy.solvers import Allocation, InfeasibleError, check_constraints


@dataclass(frozen=True, eq=False, kw_only=True)
class DaskAllocation(Allocation):
    """An `Allocation` whose rows stay in Dask. Its `table` is the input with the assignment."""

    table: Any = field(repr=False)
    _index_is_unique: bool = field(repr=False)

    def __getattribute__(self, name: str) -> Any:
        if name == "assignment" and not self._index_is_unique:
            warnings.warn(
                "The index of ddf may repeat. If this Series or ddf is persisted, repartitioned or "
                "merged before the two meet, Dask joins them on the index and treats the wrong "
                "people. Use allocate(...).table, which has the assignment attached.",
                stacklevel=2,
            )
        return super().__getattribute__(name)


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
        It also has a `table`: `ddf` with an ``assignment`` column, which holds booleans, or with
        several arms their codes. The totals, prices and bound are numbers, and are those of the
        same problem in memory. Its `assignment` is that column as a Series of its own, which Dask
        may join to `ddf` on the index; so it warns if the index may repeat.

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
    >>> allocation.table["assignment"].compute().tolist(), allocation.value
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
    decider.totals(1, {}, **given)  # Refuse bad totals before the long part.
    names = list(getattr((*stage.steps, policy)[0], "feature_names_in_", ()))
    used = ddf[names] if names and set(names) < set(ddf.columns) else ddf
    seed = getattr(policy, "random_state", None)
    if seed is not None:
        seed = int(check_random_state(seed).randint(2**31 - 1))

    scored = score_partitions(stage, decider, used, seed)
    size, by_label = scored.size, scored.segment_sizes()
    if not size:
        raise ValueError("ddf has no rows. Check the filter that selected them.")
    totals = decider.totals(size, by_label, **given)
    constraints, labels = check_constraints(*totals[:3])
    sizes = [by_label[label] for label in labels]
    sizes.append(size - sum(sizes))
    population = DaskPopulation(scored.coded(labels), labels, np.array(sizes), seed)
    prints = [census.fingerprint for census in scored.censuses]
    index_is_unique = scored.index_is_unique()
    del scored  # Frees the workers' shards with the old codes.

    try:
        allocation = decider.allocate(population, constraints)
    except InfeasibleError as error:
        raise restate(error, totals, size) from None
    series, table = attach(ddf, used, allocation.assignment, prints, seed)
    fields = vars(allocation) | {"assignment": series}
    return DaskAllocation(**fields, table=table, _index_is_unique=index_is_unique)
