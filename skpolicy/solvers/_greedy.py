"""Ranking and selection, up to the best set that meets the floors if the budget is ignored."""

import numpy as np

from skpolicy._jit import kernel


@kernel
def dot(counts: np.ndarray, amounts: np.ndarray) -> float:
    """Return Σ counts·amounts by Kahan's sum: a plain one drifts past the budget's allowance."""
    total = error = 0.0
    for start in range(0, len(counts), 8):
        term = -error
        for i in range(np.uint64(start), np.uint64(min(start + 8, len(counts)))):
            term += counts[i] * amounts[i]
        step = total + term
        error = (step - total) - term
        total = step
    return total


@kernel
def tally(counts: np.ndarray, segments: np.ndarray, n_segments: int) -> np.ndarray:
    """Return the sum of `counts` in each segment. With one segment, `segments` is not read."""
    totals = np.zeros(n_segments, np.int64)
    for i in range(len(counts)):
        totals[segments[i] if n_segments > 1 else 0] += counts[i]
    return totals


@kernel
def ratio(value: float, cost: float) -> float:
    """Return value per cost, to 42 bits so that 0.3 / 0.1 ties with 0.9 / 0.3."""
    exact = value / cost if cost > 0 else value * np.inf
    exact = min(max(exact, -1e300), 1e300) if value else 0.0
    spread = exact * 2049.0  # Veltkamp's split drops the last 11 bits.
    return spread - (spread - exact)


@kernel
def ratios(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the `ratio` of each value to its cost."""
    each = np.empty(len(values))
    for i in range(len(values)):
        each[i] = ratio(values[i], costs[i])
    return each


def rank(keys: np.ndarray, *ties: np.ndarray) -> np.ndarray:
    """Return the order of falling `keys`, then of rising `ties`, then of position."""
    order = (-keys).argsort()
    ranked = keys[order]
    return np.lexsort((*ties[::-1], -keys)) if (ranked[1:] == ranked[:-1]).any() else order


@kernel
def leading(keys: np.ndarray, counts: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Return `counts` at the first highest key of each run of equal `owners`, and 0 elsewhere."""
    led = np.zeros(len(keys), np.int64)
    best, top, last = 0, -np.inf, len(keys) - 1
    for j in range(len(keys)):
        best = j if keys[j] > top else best
        ends = (owners[min(j + 1, last)] != owners[j]) | (j == last)
        top = -np.inf if ends else max(top, keys[j])
        led[best] = counts[j] * ends
    return led


@kernel
def select(keys: np.ndarray, counts: np.ndarray, need: int) -> tuple[float, int]:
    """Return the key of the `need`-th best unit and how many of its ties count. Overwrites both."""
    n = len(keys)
    while n:
        a, b, c = keys[n // 7], keys[n // 2], keys[n - 1 - n // 5]
        pivot = max(min(a, b), min(max(a, b), c))
        above = equal = 0
        for i in range(n):
            above += counts[i] * (keys[i] > pivot)
            equal += counts[i] * (keys[i] == pivot)
        if above < need <= above + equal:
            return pivot, need - above
        side = 1.0 if need <= above else -1.0
        if side < 0:
            need -= above + equal
        kept = 0
        for i in range(n):
            key = keys[i]
            keys[kept], counts[kept] = key, counts[i]
            kept += side * key > side * pivot
        n = kept
    return -np.inf, 0


@kernel
def cutoffs(
    keys: np.ndarray, counts: np.ndarray, segments: np.ndarray, needs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each segment the key of its `needs`-th best unit, and the ties that count.

    The key is inf where nothing is needed, and −inf where the segment has too few units.
    """
    many = len(needs) > 1
    ends = np.zeros(len(needs) + 1, np.int64)
    if many:
        for i in range(len(keys)):
            ends[segments[i] + 1] += 1
        for s in range(len(needs)):
            ends[s + 1] += ends[s] + 1
    starts = ends.copy()
    size = len(keys) + len(needs)  # A spare slot per segment lets the copy run without a branch.
    pool, pool_counts = np.empty(size), np.empty(size, np.int64)
    for i in range(len(keys)):
        s = segments[i] if many else 0
        pool[ends[s]], pool_counts[ends[s]] = keys[i], counts[i]
        ends[s] += counts[i] > 0
    cuts, ties = np.empty(len(needs)), np.zeros(len(needs), np.int64)
    for s in range(len(needs)):
        cuts[s] = np.inf
        if needs[s] > 0:
            lo, hi = starts[s], ends[s]
            cuts[s], ties[s] = select(pool[lo:hi], pool_counts[lo:hi], needs[s])
    return cuts, ties


@kernel
def take_best(
    keys: np.ndarray, costs: np.ndarray, free: np.ndarray, segments: np.ndarray, needs: np.ndarray
) -> np.ndarray:
    """Remove from `free` each segment's `needs` best units, and return the last one's key.

    Ties go to the cheaper unit, then to the earlier.
    """
    many = len(needs) > 1
    cuts, ties = cutoffs(keys, free, segments, needs)
    tied, n = np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        cut = cuts[segments[i] if many else 0]
        free[i] *= keys[i] <= cut
        tied[n] = i
        n += (keys[i] == cut) & (free[i] > 0)
    thrift, counts, homes = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int32)
    for j in range(n):
        i = tied[j]
        thrift[j], counts[j], homes[j] = -costs[i], free[i], segments[i] if many else 0
    dearest, ties = cutoffs(thrift, counts, homes, ties)
    for j in range(n):
        s = homes[j]
        if thrift[j] > dearest[s]:
            free[tied[j]] = 0
        elif thrift[j] == dearest[s]:
            free[tied[j]] -= min(ties[s], counts[j])
            ties[s] -= min(ties[s], counts[j])
    return cuts


@kernel
def best_set(
    keys: np.ndarray,
    costs: np.ndarray,
    counts: np.ndarray,
    segments: np.ndarray,
    floor: int,
    floors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Take every unit with a positive key, then the best that the floors still need.

    Returns the number taken of each group, and the key that a unit must reach in each segment.
    The last segment has no floor, so its entry is the overall one.
    """
    free = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        free[i] = counts[i] * (keys[i] > 0)
    needs = tally(free, segments, len(floors))
    for i in range(len(keys)):
        free[i] = counts[i] - free[i]
    cuts, overall, short = np.zeros(len(floors)), np.zeros(1, np.int64), 0
    overall[0] = floor
    for s in range(len(floors)):
        overall[0] -= max(needs[s], floors[s])
        needs[s] = max(floors[s] - needs[s], 0)
        short += needs[s]
    if short:
        cuts = take_best(keys, costs, free, segments, needs)
    cut = take_best(keys, costs, free, segments, overall)[0] if overall[0] > 0 else 0.0
    for s in range(len(floors)):
        cuts[s] = min(cuts[s], cut)
    for i in range(len(keys)):
        free[i] = counts[i] - free[i]
    return free, cuts
