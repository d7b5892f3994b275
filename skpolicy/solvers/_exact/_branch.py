"""One branch of the exact search: its LP, then ever wider sweeps, until it is ruled out."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skpolicy.solvers._allocation import relative_gap
from skpolicy.solvers._exact._common_step import find_step, misfit, round_down
from skpolicy.solvers._exact._dynamic_program import bytes_per_state, sweep
from skpolicy.solvers._exact._leeway import Leeway
from skpolicy.solvers._exact._moves import Moves
from skpolicy.solvers._exact._subproblem import Subproblem
from skpolicy.solvers._greedy import dot
from skpolicy.solvers._relaxation._vertex import find_vertex

_FIRST_WIDTH = 128
OVERHEAD = 50_000  # The work of setting up a sweep, in states.
_BYTES_PER_MOVE = 2**14  # Its planes take a quarter of this; the rest is left to the states.


class Record:
    """The best value found, a way to build that allocation, and when to stop looking."""

    def __init__(self, gap: float, is_late: Callable[[], bool]) -> None:
        self.value, self.gap, self.is_late = -math.inf, gap, is_late
        self.build: Callable[[], np.ndarray] | None = None

    def offer(self, problem: Subproblem, taken: np.ndarray, noise: float) -> None:
        """Keep `taken` if it is better by more than `noise`."""
        value = problem.offset + dot(taken, problem.groups.values)
        if value > self.value + noise:
            self.value, self.build = value, partial(problem.lift, taken)

    def settles(self, bound: float, value: float = -math.inf) -> bool:
        """Say whether the record, or `value`, is close enough to `bound`."""
        return relative_gap(max(value, self.value), bound) <= self.gap * (1 - 1e-4)

    def is_over(self, bound: float) -> bool:
        """Say whether to stop looking, given that no allocation is worth more than `bound`."""
        return self.settles(bound) or self.is_late()


class Branch:
    """A subproblem, with a bound on those of its solutions that beat the record."""

    def __init__(self, problem: Subproblem, bound: float, record: Record, memory: float) -> None:
        self.problem, self.bound, self.record, self.memory = problem, bound, record, memory
        self.width, self.work, self.is_full = _FIRST_WIDTH, 0, False

    def advance(self) -> list["Branch"]:
        """Sweep at the next width, or split on an outsize unit; return the branches left open."""
        problem, record = self.problem.rounded(), self.record
        values, costs, sizes, _, owners = problem.groups
        self.work += OVERHEAD + 20 * len(sizes)
        vertex = find_vertex(problem.groups, problem.constraints)
        if vertex is None:
            return []
        self._noise = 4e-15 * (abs(problem.offset) + dot(vertex.taken, np.abs(values)))
        if vertex.share:  # Of a unit that the budget cannot buy, only that share enters any sum.
            whole = costs[vertex.add] <= problem.constraints.limit
            self._noise += 4e-15 * abs(values[vertex.add]) * (1 if whole else vertex.share)
        record.offer(problem, vertex.taken, self._noise / 2)
        step = find_step(values)
        self._step = step if misfit(values, sizes, step) <= self._noise < 1e-3 * step else 0.0
        leeway = Leeway(problem, vertex, self._target())
        is_solved = not vertex.share and vertex.doubt(problem.groups) <= self._noise
        self._lower(-math.inf if is_solved else leeway.bound)
        if not record.is_over(self.bound):
            # The prices say little about either side of a unit that dwarfs the rest.
            is_outsize = self.width > _FIRST_WIDTH and costs[vertex.add] > 16 * costs.mean()
            if is_outsize and (owners is None or not vertex.taken[vertex.add]):
                halves = problem.split(vertex.add, vertex.taken[vertex.add])
                return [Branch(half, self.bound, record, self.memory) for half in halves]
            self._lower(self._sweep(leeway))
        if self.bound == -math.inf:
            return []
        self.problem = problem.restricted(*leeway.ranges(self._target()))
        return [self]

    def _sweep(self, leeway: Leeway) -> float:
        problem, taken, record = leeway.problem, leeway.vertex.taken, self.record
        if not (spans := leeway.spans(self._target())).any():
            return -math.inf
        most = max(int(min(self.width, self.memory / _BYTES_PER_MOVE)), _FIRST_WIDTH)
        moves = Moves(leeway, spans, most)
        room = max(self.memory / 2 / bytes_per_state(moves), _FIRST_WIDTH)
        self.is_full = self.width >= room
        base = problem.offset + dot(taken, problem.groups.values)
        chosen, gain, work = sweep(
            moves,
            int(min(self.width, room)),
            self._target() - base,
            max(0.99 * self._step, self._noise),
            lambda gain: record.is_late() or record.settles(self.bound, base + gain),
        )
        if chosen is not None:
            out, into = leeway.flows(moves.changes[chosen], moves.units[chosen])
            record.offer(problem, taken - out + into, 0.0)
        self.width *= 4
        self.work += work
        return max(base + gain, leeway.bound - moves.passed_over)

    def _target(self) -> float:
        """Return the least value that would beat the record."""
        target, offset = self.record.value + self._noise, self.problem.offset
        if not self._step:
            return target
        return max(target, offset + self._step * ((target - offset) // self._step + 0.99))

    def _lower(self, bound: float) -> None:
        offset = self.problem.offset
        bound = offset + round_down(bound - offset, self._step, 0.0, 0.01 * self._step)
        self.bound = min(self.bound, bound)
        if self.bound <= self._target():
            self.bound = -math.inf
