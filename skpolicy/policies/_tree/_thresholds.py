"""Round cut points, and their text. Dates are days from 1970."""

import math

import numpy as np

_MILLISECONDS = 86_400_000


def roundest(low: float, high: float, kind: str) -> float:
    """Return the roundest threshold that is at least `low` and below `high`, or else `low`."""
    return (_roundest_date if kind == "date" else _roundest_number)(float(low), float(high))


def write(threshold: float, kind: str) -> str:
    """Return a number as it is, and a date as the first moment after the `threshold`."""
    if kind == "date":
        moment = np.datetime64(round(threshold * _MILLISECONDS), "ms")
        return str(np.datetime_as_string(moment, "auto")).replace("T", " ")
    number = int(threshold) if threshold.is_integer() and abs(threshold) < 1e16 else threshold
    return f"{number:,}" if abs(number) >= 10_000 else str(number)  # A year takes no comma.


def _roundest_number(low: float, high: float) -> float:
    if low == high:
        return low
    middle = low / 2 + high / 2
    # A float32 0.2 lies just above 0.2, yet whoever reads "<= 0.2" would count it in.
    high = max(middle, high - 1e-7 * abs(high))
    coarsest = -math.ceil(math.log10(max(abs(low), abs(high)) or 1)) - 1
    for digits in range(max(coarsest, -307), coarsest + 19):
        # If the nearest to the middle is `high` itself, then `low` may be as round.
        for candidate in round(middle, digits), round(low, digits):
            if low <= candidate < high:
                return candidate + 0.0
    return low


def _roundest_date(low: float, high: float) -> float:
    """Cut just before a year, month or day begins, so that "before" says all about the hours."""
    moment = np.datetime64(round(high * _MILLISECONDS), "ms")
    for unit in "Y", "M", "D", "h", "m", "s", "ms":
        start = int(moment.astype(f"M8[{unit}]").astype("M8[ms]").astype(int)) / _MILLISECONDS
        if low < start <= high:
            return math.nextafter(start, -math.inf)
    return low
