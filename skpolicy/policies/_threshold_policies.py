"""The three policies: each is `ThresholdPolicy` and one solver."""

from dataclasses import KW_ONLY
from typing import Literal

from skpolicy._compatibility import parameters
from skpolicy._docstrings import documented
from skpolicy.policies._base import ATTRIBUTES, LIMITS, SETTINGS
from skpolicy.policies._cohort import Solver
from skpolicy.policies._threshold import ThresholdPolicy
from skpolicy.solvers import (
    Allocation,
    Constraints,
    Population,
    allocate_exact,
    allocate_glc,
    allocate_rank_cut,
)

_PARAMETERS = f"""\
{LIMITS}
    segment_coverage : float, dict or None, default=None
        Least share to treat in every segment, or in those that a dict names.
    scope : {"cohort", "unit"}, default="cohort"
        ``"cohort"`` solves each batch given to `predict`: the constraints hold on every batch,
        and a row's answer depends on the rest of it. ``"unit"`` applies the threshold found by
        `fit` row by row: the constraints hold on average.
{SETTINGS}
    segment : str or None, default=None
        Column of X with each row's segment. None is ``"segment"``, if X has it.
    random_state : int, RandomState or None, default=None
        Seed of the lottery among tied rows. With None, a cohort's ties go to the earlier row."""

_ATTRIBUTES = f"""\
{ATTRIBUTES}
    budget_price_ : float
        λ, the predicted welfare that one more unit of money buys, beyond the `cost_price`.
    coverage_price_ : float
        ν, the predicted welfare that one more row of the floor costs.
    segment_prices_ : dict
        The same for each segment that has a floor.
    segments_ : list
        The segments seen in `fit`, if any."""

_documented = documented(parameters=_PARAMETERS, attributes=_ATTRIBUTES)


@_documented
@parameters
class GLCPolicy(ThresholdPolicy):
    """Treat by the greedy Lagrangian rule with coverage (Cerulli's Algorithm 1).

    Runs in linear time, finds an allocation whenever one exists, and falls short of the best by
    at most twice the largest absolute effect in total, however many rows there are.

    Parameters
    ----------
    %(parameters)s
    search : {"exact", "bisection"}, default="exact"
        How λ is found. ``"bisection"`` is the paper's search, for replication: it carries no
        guarantee of welfare.
    tol : float, default=0.05
        The bisection's stopping tolerance.
    max_iter : int, default=100
        Most steps of the bisection.

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"effect": [9.0, 4.0, 3.0, -1.0], "cost": [4.0, 1.0, 1.0, 1.0]})
    >>> GLCPolicy(budget=1.25).fit(X).predict(X)
    array([0, 1, 1, 0])
    >>> GLCPolicy(budget=1.5, coverage=0.75).fit(X).predict(X)
    array([1, 1, 1, 0])
    """

    _: KW_ONLY
    search: Literal["exact", "bisection"] = "exact"
    tol: float = 0.05
    max_iter: int = 100

    def _on_threshold(self) -> Solver | None:
        return allocate_glc if self.search == "bisection" else None

    def _allocate(self, population: Population, constraints: Constraints) -> Allocation:
        return allocate_glc(
            population, constraints, search=self.search, tol=self.tol, max_iter=self.max_iter
        )


@_documented
@parameters
class RankCutPolicy(ThresholdPolicy):
    """Rank rows by effect per unit of cost and cut the list (Cerulli's Algorithm 2).

    The easiest rule to explain, and as good as `GLCPolicy` when no floor binds or costs are
    flat. Otherwise it may find no cut, and raises `NoFeasibleCutError`. Its ``budget_price_`` is
    the ratio at the cut, negative if a floor forces harmful rows in; its other prices are 0.

    Parameters
    ----------
    %(parameters)s
    fill : bool, default=False
        Whether to skip a row that does not fit the budget and go on down the list.

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> X = [[4.0, 1.0], [9.0, 4.0], [1.0, 1.0]]  # effect, cost
    >>> RankCutPolicy(budget=1).fit(X).predict(X)
    array([1, 0, 0])
    >>> RankCutPolicy(budget=1, fill=True).fit(X).predict(X)
    array([1, 0, 1])
    """

    _by_ratio = True

    _: KW_ONLY
    fill: bool = False

    def _allocate(self, population: Population, constraints: Constraints) -> Allocation:
        return allocate_rank_cut(population, constraints, fill=self.fill)


@_documented
@parameters
class ExactPolicy(ThresholdPolicy):
    """Treat the set of rows with the highest predicted welfare, and prove it.

    A search that reaches a limit keeps its best allocation, never worse than `GLCPolicy`'s, and
    warns with the gap that it proved. Under ``scope="unit"`` there is no batch to be exact on,
    and the rule is `GLCPolicy`'s.

    Parameters
    ----------
    %(parameters)s
    gap : float, default=1e-9
        Relative distance from the proven bound at which an allocation counts as optimal.
    time_limit : float, default=10.0
        Most seconds to search, for each batch.
    memory_limit : float, default=2**30
        Most bytes for the search.

    Attributes
    ----------
    %(attributes)s

    Examples
    --------
    >>> X = [[9.0, 4.0], [4.0, 1.0], [3.0, 1.0], [-1.0, 1.0]]  # effect, cost
    >>> policy = ExactPolicy(budget=1.25).fit(X)
    >>> policy.predict(X), policy.allocation_.status
    (array([1, 1, 0, 0]), 'optimal')
    """

    _: KW_ONLY
    gap: float = 1e-9
    time_limit: float = 10.0
    memory_limit: float = 2**30

    def _on_threshold(self) -> Solver:
        return allocate_glc

    def _allocate(self, population: Population, constraints: Constraints) -> Allocation:
        return allocate_exact(
            population,
            constraints,
            gap=self.gap,
            time_limit=self.time_limit,
            memory_limit=self.memory_limit,
        )
