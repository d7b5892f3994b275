"""One pass of dynamic programming over a list of moves, with room for so many states."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skpolicy.solvers._exact._moves import Moves
from skpolicy.solvers._exact._states import BLOCK, LEDGER, STATE, advance


class Outcome(NamedTuple):
    """The moves of the best improvement, if any; a bound on the gain of any better; the work."""

    chosen: np.ndarray | None
    bound: float
    work: int


def bytes_per_state(moves: Moves) -> int:
    """Return the memory that a sweep needs for each state of its width."""
    lists = 1 if moves.table["choices"].all() else 2
    return (5 + lists) * STATE.itemsize + 8 * lists * (len(moves.table) // BLOCK + 1)


def sweep(
    moves: Moves, width: int, target: float, stride: float, stop: Callable[[float], bool]
) -> Outcome:
    """Look for moves that gain `target` or more, and then `stride` more each time.

    `stop` is told of the best gain every few milliseconds, and can end the sweep.
    """
    table, left = moves.table, moves.left
    noise = [2e-15 * np.abs(table[name]).max() for name in ("cost", "value")]
    noise[0] = min(noise[0], left.allowance / 64)
    ledgers = np.array([(target, stride, left.allowance, *noise, -np.inf, -1, 0, 0)], LEDGER)
    ledger = ledgers[0]
    states, spare = np.empty(2 * width, STATE), np.empty(2 * width, STATE)
    before = np.empty(0 if table["choices"].all() else width, STATE)
    states[0], n = (moves.total, moves.surplus[0], -left.budget, 0.0, 0.0, 0), 1
    blocks: list[np.ndarray] = []
    best, gain = None, -math.inf
    position, phase, planes = 0, 0, moves.planes(0)
    while n + ledger["waiting"] and position < len(table):
        if stop(gain):
            ledger["lost"] = math.inf
            break
        if position == moves.starts[phase + 1]:
            phase += 1
            planes = moves.planes(phase)
            n = _change_segment(states, n, moves.surplus[phase])
        if position % BLOCK == 0:
            trails = states["trail"][:n], before["trail"][: ledger["waiting"]]
            blocks.append(np.concatenate(trails))
            places = np.arange(len(blocks[-1])) << BLOCK
            trails[0][:], trails[1][:] = places[:n], places[n:]
        rest, most = table[position:], min(len(blocks) * BLOCK, moves.starts[phase + 1]) - position
        done, n = advance(states, n, spare, before, rest, most, moves.rates, planes, ledgers)
        position += done
        if done % 2:
            states, spare = spare, states
        if ledger["trail"] >= 0:
            best, gain = (int(ledger["trail"]), len(blocks)), ledger["target"] - stride
            ledger["trail"] = -1
    chosen = None if best is None else _retrace(best[0], blocks[: best[1]])
    return Outcome(chosen, float(ledger["lost"]), int(ledger["work"]))


def _change_segment(states: np.ndarray, n: int, surplus: int) -> int:
    """Keep the states that meet the last segment's floor, and start to count the next."""
    met = (states["own"][:n] >= 0).nonzero()[0]
    met = met[np.lexsort((states["cost"][met], states["total"][met]))]
    states[: len(met)] = states[met]
    states["own"][: len(met)] = surplus
    return len(met)


def _retrace(trail: int, blocks: list[np.ndarray]) -> np.ndarray:
    words = []
    for trails in reversed(blocks):
        place, word = divmod(trail, 1 << BLOCK)
        words.append(word)
        trail = int(trails[place])
    return (np.array(words[::-1])[:, None] >> np.arange(BLOCK) & 1).ravel().nonzero()[0]
