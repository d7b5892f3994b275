"""The exact search on a core: work on the branch of highest bound until that meets the record.

Two searches take turns, and either can end it. One starts from the whole core. The other has a
branch for each number treated, which tightens the LP where value nearly follows cost or costs come
in tiers (Martello, Pisinger and Toth, *Dynamic Programming and Strong Bounds for the 0-1 Knapsack
Problem*). Turns go by work done, not by the clock, so the answer is the same on every run.
"""

import math

import numpy as np

from skpolicy.solvers._exact._branch import OVERHEAD, Branch, Record
from skpolicy.solvers._exact._leeway import Leeway
from skpolicy.solvers._exact._subproblem import Subproblem
from skpolicy.solvers._relaxation._vertex import find_vertex


class _Search:
    """Branches that together hold every solution better than the record."""

    def __init__(self, branches: list[Branch], memory: float) -> None:
        self.branches, self.memory, self.work = branches, memory, 0

    @property
    def top(self) -> Branch | None:
        return max(self.branches, key=lambda branch: branch.bound, default=None)

    @property
    def bound(self) -> float:
        return -math.inf if self.top is None else self.top.bound

    @property
    def is_full(self) -> bool:
        held = sum(branch.problem.footprint for branch in self.branches[1:])
        return held > self.memory / 8 or (self.top is not None and self.top.is_full)

    def advance(self) -> None:
        if (top := self.top) is not None:
            self.branches.remove(top)
            self.work -= top.work
            self.branches += top.advance()
            self.work += top.work


class _ByCount(_Search):
    """A branch for each number treated, opened outwards from the LP's own number."""

    def __init__(self, whole: Branch) -> None:
        super().__init__([], whole.memory)
        self.problem, self.record = whole.problem.rounded(), whole.record
        vertex = find_vertex(self.problem.groups, self.problem.constraints)
        count = 0 if vertex is None else int(vertex.taken.sum())
        # The LP's value is concave in the count, so each end bounds all counts beyond it.
        self.ends = {-1: (whole.bound, count), 1: (whole.bound, count + 1)}

    @property
    def bound(self) -> float:
        return max(super().bound, self.ends[-1][0], self.ends[1][0])

    def advance(self) -> None:
        side = max(self.ends, key=self.ends.__getitem__)
        (bound, count), (groups, constraints, *_) = self.ends[side], self.problem
        if super().bound >= bound:
            super().advance()
            return
        self.work += OVERHEAD // 4 + 20 * len(groups.sizes)
        self.ends[side] = -math.inf, count
        if count >= max(constraints.floor, np.maximum(constraints.floors, 0).sum()):
            problem = self.problem.with_count(count)
            if (vertex := find_vertex(problem.groups, problem.constraints)) is not None:
                bound = min(bound, Leeway(problem, vertex, math.inf).bound)
                self.ends[side] = bound, count + side
                self.branches.append(Branch(problem, bound, self.record, self.memory))


def prove(problem: Subproblem, bound: float, record: Record, memory: float, enough: float) -> float:
    """Improve `record`, and return a bound on the problem, given that `bound` is one.

    Stops once the bound is close to the record or down to `enough`, or at a limit.
    """
    whole = Branch(problem, bound, record, memory)
    searches = [_Search([whole], memory)]
    while not (bound <= enough or record.is_over(bound)):
        if len(searches) == 1 and searches[0].work > 3 * OVERHEAD:
            searches.append(_ByCount(whole))
        search = min(searches, key=lambda search: (search.is_full, search.work))
        if search.is_full:
            break
        search.advance()
        bound = min(bound, search.bound)
    return max(bound, record.value)
