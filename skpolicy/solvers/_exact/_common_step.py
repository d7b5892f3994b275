"""Amounts that are multiples of one step, such as whole numbers or cents, have totals that are.

A budget or a bound can then be rounded down, which closes gaps that no search could.
"""

import math

import numpy as np

from skpolicy._jit import kernel

_MOST_STEPS = 2**24  # Past this, a float no longer tells one fraction from the next.


def find_step(amounts: np.ndarray) -> float:
    """Return a step of which `amounts` are multiples in double or single precision, or else 0."""
    sizes = np.abs(amounts)
    top = float(sizes.max(initial=0.0))
    for precision in (1e-14, 2e-7) if top else ():
        steps = 1
        while steps <= min(_MOST_STEPS, 1e-3 / precision):
            multiples = sizes / top * steps
            errors = np.abs(multiples - np.rint(multiples))
            worst = errors.argmax()
            if errors[worst] <= precision * steps:
                return top / steps
            steps *= _denominator(float(errors[worst]), precision * steps)
    return 0.0


def misfit(amounts: np.ndarray, sizes: np.ndarray | int, step: float) -> float:
    """Return how far from a multiple of `step` the total of any of the units can lie."""
    if not step:
        return math.inf
    return float((sizes * np.abs(amounts - step * np.rint(amounts / step))).sum())


def round_down(ceiling: float, step: float, error: float, doubt: float) -> float:
    """Return the most that a total can be, if it is at most `ceiling` give or take `doubt`."""
    if not error + doubt < step or not math.isfinite(ceiling / step):
        return ceiling
    return min(ceiling, step * math.floor((ceiling + doubt + error) / step) + error)


@kernel
def _denominator(number: float, tolerance: float) -> int:
    """Return that of the first convergent of `number` that comes within `tolerance`."""
    rest, previous, current = number, 0, 1
    while rest and abs(number * current - round(number * current)) > tolerance * current:
        whole, rest = divmod(1 / rest, 1)
        previous, current = current, int(whole) * current + previous
    return current
