"""The kernels of the exact search: a list of partial solutions, extended one move at a time.

A state holds its surplus over the overall floor (`total`) and over one segment's floor (`own`),
its `cost` past the budget, and its `value`. A move is a change in those four. States stay sorted
by (total, own, cost), so a move is a merge of the list with its shifted copy, and a state is
dominated if the one before it has the same counts and is worth as much. Each move of a bundle
shifts the list as it was before the bundle, so that no state makes two of them.
"""

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import select

_SUMS = [("total", "i8"), ("own", "i8"), ("cost", "f8"), ("value", "f8")]
# A trail has a bit for each move of the current block, and above those the state's place in the
# list when the block began.
STATE = np.dtype([*_SUMS, ("bound", "f8"), ("trail", "i8")])
# `choices` is the number of moves in a bundle at the first of them, and 0 at the others.
MOVE = np.dtype([*_SUMS, ("next_loss", "f8"), ("bit", "i8"), ("choices", "i8")])
BLOCK = 32

# What a sweep has found so far, and its settings.
LEDGER = np.dtype(
    [
        ("target", "f8"),  # The least value that counts as an improvement.
        ("stride", "f8"),  # What an improvement must add to the last.
        ("allowance", "f8"),
        ("same_cost", "f8"),  # Differences up to these are rounding.
        ("same_value", "f8"),
        ("lost", "f8"),  # The highest bound of a state dropped for want of room.
        ("trail", "i8"),  # That of the latest improvement, or −1.
        ("work", "i8"),
        ("waiting", "i8"),  # The states set aside for a bundle's further moves, or 0.
    ]
)


@kernel
def advance(
    states: np.ndarray,
    n: int,
    spare: np.ndarray,
    before: np.ndarray,
    moves: np.ndarray,
    most: int,
    rates: np.ndarray,
    planes: np.ndarray,
    ledgers: np.ndarray,
) -> tuple[int, int]:
    """Apply up to `most` moves to `n` states, for a few milliseconds; return how many of each.

    Each move takes the list from one of `states` and `spare` to the other.
    """
    ledger, done = ledgers[0], 0
    pause = ledger.work + 2**20
    while done < most and n + ledger.waiting and ledger.work < pause:
        move = moves[done]
        ledger.work += n + planes.size // 64
        credit(planes, rates, moves[done : done + move.choices], -1.0)
        if move.choices > 1:
            ledger.waiting = n
            for i in range(n):
                before[i] = states[i]
        source, m = (states, n) if move.choices == 1 else (before, ledger.waiting)
        n = _merge(states, n, source, m, spare, move, rates, planes, ledger)
        if n > len(spare) // 2:
            n = _thin(spare, n, ledger)
        states, spare = spare, states
        done += 1
        if done == len(moves) or moves[done].choices:
            ledger.waiting = 0
    return done, n


@kernel
def credit(planes: np.ndarray, rates: np.ndarray, moves: np.ndarray, sign: float) -> None:
    """Add to each plane's height, or take from it, what `moves` could gain at its prices."""
    best = np.zeros(len(rates))
    for k in range(planes.shape[1]):
        for i in range(len(moves)):
            move = moves[i]
            total, own, cost, value = float(move.total), float(move.own), move.cost, move.value
            is_last = i + 1 == len(moves) or moves[i + 1].choices > 0
            for j in range(len(rates)):
                gain = value - rates[j] * cost + planes[1, k, j] * total + planes[2, k, j] * own
                gain = max(gain, best[j])
                planes[0, k, j] += sign * gain if is_last else 0.0
                best[j] = 0.0 if is_last else gain


@kernel
def _merge(
    states: np.ndarray,
    n: int,
    source: np.ndarray,
    m: int,
    out: np.ndarray,
    move: np.record,
    rates: np.ndarray,
    planes: np.ndarray,
    ledger: np.record,
) -> int:
    """Write to `out` the `states`, and the `source` after `move`, that can reach the target."""
    heights, last, j = np.empty(len(rates)), len(rates) - 1, len(rates) // 2
    a = b = kept = 0
    total = own = 1 << 62
    best = height = 0.0
    first = 0
    while a < n or b < m:
        plain, moved = states[min(a, n - 1)], source[min(b, m - 1)]
        t, o, cost = moved.total + move.total, moved.own + move.own, moved.cost + move.cost
        if b == m or (a < n and (plain.total, plain.own, plain.cost) <= (t, o, cost)):
            t, o, cost, value, trail = plain.total, plain.own, plain.cost, plain.value, plain.trail
            a += 1
        else:
            value, trail = moved.value + move.value, moved.trail | move.bit
            b += 1

        if t != total or o != own:
            total, own, best, first = t, o, -np.inf, kept
            height = planes[0, 0, 0] + planes[1, 0, 0] * t + planes[2, 0, 0] * o - move.next_loss
            for i in range(len(rates)):
                heights[i] = np.inf
            for k in range(planes.shape[1]):
                for i in range(len(rates)):
                    level = planes[0, k, i] + planes[1, k, i] * t + planes[2, k, i] * o
                    heights[i] = min(heights[i], level)
            ledger.work += planes.size // 128
        if value <= best + ledger.same_value:
            continue
        best = value
        if value >= ledger.target and cost <= ledger.allowance and min(t, o) >= 0:
            ledger.target, ledger.trail = value + ledger.stride, trail

        bound = value + height - rates[0] * cost  # To improve, it needs one more move at least.
        if bound < ledger.target:
            continue
        # The best plane moves little from one state to the next.
        while j < last and heights[j + 1] - heights[j] <= (rates[j + 1] - rates[j]) * cost:
            j += 1
        while j > 1 and heights[j] - heights[j - 1] > (rates[j] - rates[j - 1]) * cost:
            j -= 1
        bound = min(bound, value + heights[j] - rates[j] * cost)
        if bound < ledger.target:
            continue
        if kept > first and cost <= out[kept - 1].cost + ledger.same_cost:
            kept -= 1
        new = out[kept]
        new.total, new.own, new.cost, new.value = t, o, cost, value
        new.bound, new.trail = bound, trail
        kept += 1
    return kept


@kernel
def _thin(states: np.ndarray, n: int, ledger: np.record) -> int:
    """Keep the states of highest bound, in at most half of the list's room."""
    room, size = len(states) // 2, min(n, 256)
    # Equal bounds are told apart by a scatter, so that the survivors spread over all costs.
    scatter = 64 * ledger.same_value / 1024
    sample = np.empty(size)
    for i in range(size):
        place = i * n // size
        sample[i] = states[place].bound + scatter * (place * 633 & 1023)
    cut = select(sample, np.ones(size, np.int64), size * room * 7 // (8 * n))[0]
    kept = 0
    for i in range(n):
        if states[i].bound + scatter * (i * 633 & 1023) >= cut and kept < room:
            states[kept] = states[i]
            kept += 1
        else:
            ledger.lost = max(ledger.lost, states[i].bound)
    return kept
