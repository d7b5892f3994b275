"""Time in argsorts of a million floats, measured side by side since a machine's speed drifts."""

import numpy as np

from benchmarks._measure import timed

_FLOATS = np.random.default_rng(0).random(10**6)


def in_argsorts(function, *args, repeats=3, **kwargs):
    """Return the median over `repeats` of a call's time, each over that of an argsort after it."""
    pairs = [
        (timed(function, *args, **kwargs)[1], timed(_FLOATS.argsort)[1]) for _ in range(repeats)
    ]
    return float(np.median([own / unit for own, unit in pairs]))
