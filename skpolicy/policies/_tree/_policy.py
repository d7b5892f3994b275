"""The estimator."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skpolicy._compatibility import parameters
from skpolicy._docstrings import documented
from skpolicy._tables import Layout, Target, as_fitted, as_frame, has_names, is_number
from skpolicy.policies._base import ATTRIBUTES, LIMITS, SETTINGS, BasePolicy
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._limits import Totals
from skpolicy.policies._tree._features import find_features, find_scores
from skpolicy.policies._tree._growing import describe_leaves, grow
from skpolicy.policies._tree._rule import Rule, columns_of, decide, write_rule
from skpolicy.solvers import Allocation, check_count, check_number


@documented(limits=LIMITS, settings=SETTINGS, attributes=ATTRIBUTES)
@parameters
class TreePolicy(BasePolicy):
    """Treat by the best shallow decision tree within the budget and the floor.

    The constraints hold on the rows of `fit`, and on average on new rows like them. Depths 1 and 2
    are always solved with a proof. Depth 2 takes time O(rows × features² + cuts² log cuts), and
    depth 3 at least O(cuts³).

    X holds the features, the costs and, unless y holds scores of your own, the effects. A tree
    guesses none of them by position: in an array, name them as in ``effect="x0", cost="x1"``. With
    no costs, a budget below 1 is the largest share to treat.

    Parameters
    ----------
    %(limits)s
    %(settings)s
    max_depth : {1, 2, 3}, default=2
        Most conditions between the root and a leaf.
    features : list of str or None, default=None
        Columns of X to split on: numbers, dates or labels, which may be missing. None is every
        column that is no score. After a stage, these are the columns in ``DRScores(keep=...)``.
    max_bins : int, default=64
        A column with at most this many distinct values is cut at each. One with more is cut at
        round numbers near its quantiles, or has its rarest labels pooled. The cuts of all features,
        times the number of arms with the control, may be 8,000 at most, or 3,000 at depth 3.
    min_samples_leaf : int or float, default=1
        Fewest people in a leaf, counted by `sample_weight`, or below 1 their least share. The
        default allows any leaf that is not empty.
    learn_from : {"auto", "effect", "y"}, default="auto"
        What the tree maximises. ``"effect"`` is the predicted effects. ``"y"`` is the scores that
        y gives: DR scores after a stage (empirical welfare maximisation), or else y itself, with a
        column for each arm that X has a ``cost:<arm>`` for. ``"auto"`` takes y if it holds such
        scores of your own, and otherwise the predicted effects, which are less noisy.
    time_limit : float, default=10.0
        Seconds for the search at depth 3, which starts from the best tree of depth 2. At the limit
        it keeps its best tree, reports the proven gap and issues a `SearchLimitWarning`.

    Attributes
    ----------
    leaves_ : DataFrame
        A row for each leaf: its ``condition``, its ``decision`` and that decision's ``code``, its
        ``n_samples`` and ``share`` of people, the mean ``cost`` and ``effect`` of the decision,
        and the ``path`` of conditions from the root. The tree was chosen for these effects, so
        they flatter it: `evaluate` gives its value.
    %(attributes)s

    Notes
    -----
    The bound and the status in `allocation_` are over all trees on the same cuts, and its prices
    are NaN. Without constraints, the method is that of Kitagawa and Tetenov, *Who Should Be
    Treated?*, and of Athey and Wager, *Policy Learning with Observational Data*.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"age": [19, 24, 38, 47, 55, 63], "effect": [5, 4, -1, 1, 2, 6]})
    >>> policy = TreePolicy(budget=50, cost=100).fit(X)
    >>> policy.leaves_[["condition", "decision", "n_samples"]]
            condition      decision  n_samples
    0       age <= 30         treat          2
    1  30 < age <= 60  do not treat          3
    2        age > 60         treat          1
    >>> policy.predict(pd.DataFrame({"age": [28, 45]}))
    array([1, 0])
    """

    _: KW_ONLY
    max_depth: int = 2
    features: Sequence[str] | None = None
    max_bins: int = 64
    min_samples_leaf: float = 1
    learn_from: Literal["auto", "effect", "y"] = "auto"
    time_limit: float = 10.0

    def predict(self, X: Any) -> np.ndarray:
        """Decide who is treated, by the rule that `export_text` prints.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The columns that the rule splits on, by name. It needs no scores.

        Returns
        -------
        ndarray of shape (n_samples,)
            1 for the rows to treat and 0 for the rest. With several arms, the code of each
            row's arm, whose name is in ``arms_``.
        """
        check_is_fitted(self)
        frame, named = as_frame(X), hasattr(self, "feature_names_in_")
        if not (named and has_names(X)):
            validate_data(self, frame if has_names(X) else X, reset=False, skip_check_array=True)
        return self._apply(X, named)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each row's chance of each arm, which is 0 or 1.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            As in `predict`.

        Returns
        -------
        ndarray of shape (n_samples, n_arms + 1)
            The chances of the control and of each arm.
        """
        return np.eye(len(self.arms_))[self.predict(X)]

    def export_text(self) -> str:
        """Write out the rule, in the names and units of X.

        A label that `fit` never saw takes the branch that says "not". A missing number or date
        takes the branch that the text names: the better one if that split met any in `fit`, and
        otherwise the one with more people.

        Returns
        -------
        str
            A line for each branch.

        Examples
        --------
        >>> X = {"town": ["Ayr", "Ely", "Rye", "Ely"], "effect": [3, -1, 2, -2]}
        >>> print(TreePolicy(cost=1).fit(X).export_text())
        if town is "Ely": do not treat
        if town is not "Ely": treat
        """
        check_is_fitted(self)
        return write_rule(self._rule, self._arms)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    @property
    def _learns_from_y(self) -> bool:  # type: ignore[override]
        return self.learn_from != "effect"

    def _check_params(self) -> None:
        super()._check_params()
        if check_count("max_depth", self.max_depth, 1) > 3:
            raise ValueError(
                f"max_depth must be 1, 2 or 3; got {self.max_depth}. A deeper tree is too slow to "
                "search and too long to read: use GLCPolicy for a finer rule."
            )
        check_count("max_bins", self.max_bins, 2)
        check_number("time_limit", self.time_limit)
        least = self.min_samples_leaf
        if not (is_number(least) and least > 0 and (least < 1 or isinstance(least, Integral))):
            raise ValueError(
                "min_samples_leaf must be an int of at least 1, or a share between 0 and 1; got "
                f"{least!r}."
            )
        if self.learn_from not in ("auto", "effect", "y"):
            raise ValueError(
                f"learn_from must be 'auto', 'effect' or 'y'; got {self.learn_from!r}."
            )

    def _layout(self, names: list[str], named: bool) -> Layout:
        counts_heads = not self.cost_price and (self.budget is None or self.budget < 1)
        return find_scores(names, self.effect, self.cost, counts_heads)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        if y is None and self.learn_from == "y":
            raise ValueError("learn_from='y' requires y to be passed, but the target y is None.")
        super()._fit(X, y, sample_weight)

    def _learn(self, cohort: Cohort, totals: Totals) -> Allocation:
        effects = self._effects(cohort)
        self._rule, allocation = self._grow(cohort, effects, totals)
        self._columns = list(cohort.table)
        self.leaves_: pd.DataFrame = describe_leaves(self._rule, cohort, effects)
        assignment = decide(self._rule, cohort.table)
        if cohort.sizes is not None:
            assignment = _shares(assignment, cohort).astype(float)
            assignment = assignment if self._arms else assignment[:, 0]
        elif self._arms is None:
            assignment = assignment > 0
        return replace(allocation, assignment=assignment)

    def _solve(self, cohort: Cohort, totals: Totals) -> Decision:
        rule = self._grow(cohort, self._effects(cohort), totals)[0]
        return Decision(_shares(decide(rule, cohort.table), cohort), totals=totals)

    def _decide(self, cohort: Cohort) -> Decision:
        totals = self._totals(cohort.people, cohort.segment_sizes)
        return Decision(_shares(self._apply(cohort.table, named=True), cohort), totals=totals)

    def _apply(self, X: Any, named: bool) -> np.ndarray:
        return decide(self._rule, as_fitted(X, self._columns, named, list(columns_of(self._rule))))

    def _effects(self, cohort: Cohort) -> np.ndarray:
        """Return what each arm is taken to gain for each row."""
        outcomes = cohort.outcomes if self._learns_from_y else None
        if outcomes is None or (self.learn_from == "auto" and isinstance(outcomes.y, Target)):
            return cohort.gross.known_effect()
        return outcomes.evaluation_scores(cohort.table, cohort.gross).scores

    def _grow(self, cohort: Cohort, effects: np.ndarray, totals: Totals) -> tuple[Rule, Allocation]:
        return grow(
            cohort,
            effects,
            totals,
            find_features(cohort.table, self.features, self._layout(list(cohort.table), True)),
            max_depth=int(self.max_depth),
            max_bins=int(self.max_bins),
            min_samples_leaf=self.min_samples_leaf,
            time_limit=self.time_limit,
        )


def _shares(codes: np.ndarray, cohort: Cohort) -> np.ndarray:
    return codes[:, None] == np.arange(1, cohort.units.cost.shape[1] + 1)
