"""From a cohort to its best rule, and to the table of that rule's leaves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skpolicy._tables import is_ordered
from skpolicy.policies._cohort import Cohort
from skpolicy.policies._limits import Totals, restate
from skpolicy.policies._tree._bins import bin_column
from skpolicy.policies._tree._conditions import find_column
from skpolicy.policies._tree._rule import Rule, find_leaves, name_decision, to_rule
from skpolicy.solvers import Allocation, Cuts, InfeasibleError, count_for, solve_tree


def grow(
    cohort: Cohort,
    effects: np.ndarray,
    totals: Totals,
    features: Sequence[str],
    *,
    max_depth: int,
    max_bins: int,
    min_samples_leaf: float,
    time_limit: float,
) -> tuple[Rule, Allocation]:
    """Return the best rule for the gross `effects`, and its allocation with no assignment."""
    table, costs, sizes = cohort.table, cohort.units.cost, _sizes(cohort)
    values = effects - cohort.cost_price * costs
    if not sizes.all():  # Rows that stand for nobody must not move a cut.
        rows = np.flatnonzero(sizes)
        table, values, costs, sizes = table.iloc[rows], values[rows], costs[rows], sizes[rows]
    columns = [find_column(name, table[name]) for name in features]
    cuts = Cuts(
        [
            bin_column(column, cells, is_ordered(table[column.name]), sizes, values, max_bins)
            for column, cells in columns
        ]
    )
    try:
        tree, found = solve_tree(
            cuts,
            values,
            costs,
            sizes,
            totals.total_budget,
            totals.min_treated,
            max_depth=max_depth,
            min_leaf=_least_people(min_samples_leaf, cohort),
            time_limit=time_limit,
        )
    except InfeasibleError as error:
        restated = restate(error, totals, cohort.people, cohort.scale)
        restated.args = (f"{error} {restated}",)
        raise restated from None
    names = ("value", "cost", "n_treated", "upper_bound") if cohort.scale != 1 else ()
    sums = {name: getattr(found, name) / cohort.scale for name in names}
    return to_rule(tree, cuts, columns, sizes), replace(found, assignment=None, **sums)


def describe_leaves(rule: Rule, cohort: Cohort, effects: np.ndarray) -> pd.DataFrame:
    """Return a row for each leaf of `rule`, with its means on the `cohort`."""
    places, sizes = find_leaves(rule, cohort.table).astype(np.intp), _sizes(cohort)
    people, codes = np.bincount(places, sizes), np.array([leaf.code for leaf in rule])

    def mean(amounts: np.ndarray) -> np.ndarray:
        by_code = [0 * people, *(np.bincount(places, sizes * arm) for arm in amounts.T)]
        return np.array(by_code)[codes, np.arange(len(rule))] / people

    return pd.DataFrame(
        {
            "condition": list(map(str, rule)),
            "decision": [name_decision(leaf, cohort.units.arms) for leaf in rule],
            "code": codes,
            "n_samples": people.astype(int) if cohort.scale == 1 else people / cohort.scale,
            "share": people / cohort.people,
            "cost": mean(cohort.units.cost),
            "effect": mean(effects),
            "path": [tuple(map(str, leaf.path)) for leaf in rule],
        }
    )


def _sizes(cohort: Cohort) -> np.ndarray:
    return np.ones(cohort.size, np.int64) if cohort.sizes is None else cohort.sizes


def _least_people(min_samples_leaf: float, cohort: Cohort) -> int:
    if min_samples_leaf <= 1:
        return 1 if min_samples_leaf == 1 else count_for(min_samples_leaf, cohort.people)
    people = cohort.people / cohort.scale
    if cohort.scale != 1 and people < 2 * min_samples_leaf <= cohort.size:
        raise ValueError(
            f"min_samples_leaf={min_samples_leaf} counts people, and sample_weight adds up to only "
            f"{people:g}, so nothing could be split. Pass a share, such as "
            f"{min_samples_leaf / cohort.size:.2g}."
        )
    return min(count_for(cohort.scale, int(min_samples_leaf)), cohort.people)
