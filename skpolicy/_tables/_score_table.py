"""The score table: the names of its columns, and the arrays behind them.

Its arrays have a column for each arm, and so one for a treatment that is yes or no.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import as_numbers, as_propensities, listed
from skpolicy._tables._frames import as_frame
from skpolicy._tables._labels import as_text

# The control and then each arm, or None for a treatment that is yes or no.
Arms = tuple[Hashable, ...] | None
NEEDS = "skpolicy.needs"  # In a table's attrs: the columns of X for want of which it holds NaN.


class Predictions(NamedTuple):
    """What a policy decides on. `effect` and `cost` have shape (n_rows, n_arms)."""

    effect: np.ndarray
    cost: np.ndarray
    segment: pd.Categorical | None = None
    arms: Arms = None

    @property
    def labels(self) -> list[Hashable]:
        """The segments, in the order of their codes."""
        return [] if self.segment is None else self.segment.categories.tolist()

    @property
    def codes(self) -> np.ndarray:
        """Each row's place in `labels`, or 0 if there are none."""
        return np.zeros(len(self.cost), np.int8) if self.segment is None else self.segment.codes

    def known_effect(self) -> np.ndarray:
        """Return `effect`, which a tree's table may lack."""
        if np.isnan(self.effect[0, 0]):
            raise ValueError(
                "This needs predicted effects, but X has no column named 'effect'. Put "
                "DRScores(keep=[...]) before the tree in a Pipeline, or name the column with "
                "effect=. A tree can also be fitted and valued on scores of your own, in y."
            )
        return self.effect

    def take(self, rows: np.ndarray) -> "Predictions":
        """Return `rows`, with their codes unchanged."""
        segment = None if self.segment is None else self.segment[rows]
        return Predictions(self.effect[rows], self.cost[rows], segment, self.arms)

    def per_label(self, numbers: Mapping[Hashable, float]) -> np.ndarray:
        """Return `numbers` in the order of `labels`, with 0 for those left out."""
        return np.array([numbers.get(label, 0) for label in self.labels], dtype=float)

    def per_row(self, numbers: Mapping[Hashable, float]) -> np.ndarray:
        """Return the entry of `numbers` for each row's segment."""
        if not numbers or self.segment is None:
            return np.broadcast_to(0.0, len(self.cost))
        return self.per_label(numbers)[self.codes]


class Nuisances(NamedTuple):
    """Each row's mean outcome in each arm and its chance of it, with the control's first."""

    means: np.ndarray
    propensities: np.ndarray


def column_names(kind: str, arms: Arms) -> list[str]:
    """Return the columns that hold one `kind` of score: effect, cost, mu or propensity."""
    if arms is None:
        return ["mu0", "mu1"] if kind == "mu" else [kind]
    return [f"{kind}:{as_text(arm)}" for arm in arms[kind in ("effect", "cost") :]]


def score_columns(arms: Arms, segmented: bool) -> list[str]:
    """Return the names of a score table's columns."""
    kinds = ("effect", "cost", "mu", "propensity")
    return [name for kind in kinds for name in column_names(kind, arms)] + ["segment"] * segmented


def make_score_table(
    index: pd.Index, predictions: Predictions, nuisances: Nuisances | None = None
) -> pd.DataFrame:
    """Return the score table, or with no `nuisances` the part that a policy decides on."""
    effect, cost, segment, arms = predictions
    columns = [*effect.T, *cost.T]
    if nuisances is not None:
        columns += [*nuisances.means.T, *nuisances.propensities.T[arms is None :]]
    table = dict(zip(score_columns(arms, False), columns, strict=False))
    return pd.DataFrame(
        table | ({} if segment is None else {"segment": segment}), index, copy=False
    )


def find_arms(names: Sequence[Any], kind: str = "effect") -> Arms:
    """Return the arms that have a column of one `kind` among a table's `names`."""
    effects, means = (
        [name.removeprefix(prefix) for name in map(str, names) if name.startswith(prefix)]
        for prefix in (f"{kind}:", "mu:")
    )
    if not effects or "effect" in names:
        return None
    return (next((name for name in means if name not in effects), "none"), *effects)


def is_score_table(X: Any) -> bool:
    """Tell whether `X` has outcome models' predictions, so that y must hold outcomes."""
    return any(name in ("mu0", "mu1") or name[:3] == "mu:" for name in as_frame(X).columns)


def read_nuisance(table: pd.DataFrame, kind: str, arms: Arms) -> np.ndarray:
    """Return the checked "mu" or "propensity" of a score table, with the control's first."""
    names = column_names(kind, arms)
    if missing := [name for name in names if name not in table.columns]:
        raise ValueError(
            f"Doubly-robust estimates need the columns {missing}, which X lacks. "
            "Put DRScores before the policy, or add your own cross-fitted values."
        )
    if table[names[0]].isna().all() or (NEEDS in table.attrs and table[names[0]].hasnans):
        raise ValueError(
            f"Valuing a policy needs {listed(table.attrs.get(NEEDS, [])) or 'the controls'} in X, "
            f"without which the score table's {names} are NaN. Deciding does not need them."
        )
    if kind == "mu":
        return np.array([as_numbers(table[name], name) for name in names]).T
    chances = [as_propensities(table[name], name) for name in names]
    return np.array([1 - chances[0], *chances] if arms is None else chances).T
